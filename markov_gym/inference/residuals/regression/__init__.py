"""Regress the next observation, the reward and termination on the window."""
