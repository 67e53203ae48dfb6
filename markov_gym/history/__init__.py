"""Spaces as vectors, and the window layout that live and offline code share."""
