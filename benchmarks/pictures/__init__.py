"""Drawn games of known order, and what more frames are worth."""
