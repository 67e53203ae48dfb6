"""Fitted Q-iteration and evaluation."""
