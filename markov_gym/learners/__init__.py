"""Regressions, each written once."""
