"""Propose tables, an estimate and a look-ahead, and keep those that improve held-out forecasts."""
