"""Comparisons of agents across windows, and the runner of their jobs."""
