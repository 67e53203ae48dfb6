"""Text files: their encoding, their separators, and the titles and totals around the data."""
