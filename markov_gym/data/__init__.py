"""Trajectories, their checks and their saved form."""
