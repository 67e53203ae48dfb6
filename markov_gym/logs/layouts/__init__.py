"""Logs that other libraries write, each recognised as a whole."""
