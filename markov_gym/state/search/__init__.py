"""Propose memories that are not linear, and keep those that improve held-out forecasts."""
