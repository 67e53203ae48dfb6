"""Argument checks, errors, whole-or-nothing files, progress and seeds. Nothing here knows RL."""
