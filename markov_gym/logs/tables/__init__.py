"""From a table of raw cells, whatever file it came from, to episodes."""
