"""Fitted Q-iteration and evaluation, and comparisons of agents across orders."""
