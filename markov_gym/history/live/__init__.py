"""The stacks that build a window step by step, for wrappers and trackers alike."""
