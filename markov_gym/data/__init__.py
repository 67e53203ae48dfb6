"""Trajectories, and the ways to get them: the collector and the file readers."""
