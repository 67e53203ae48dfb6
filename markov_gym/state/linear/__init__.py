"""The linear memory: a few directions of the window, and of fading sums of the past."""
