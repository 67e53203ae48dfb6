"""Environments that others wrote, each with an answer key that does not come from our test."""
