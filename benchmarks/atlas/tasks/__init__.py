"""The tasks and their answer keys: one file for each wing and half, and one for pictures."""
