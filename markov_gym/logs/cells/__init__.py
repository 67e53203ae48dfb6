"""Text to values: numbers, dates, labels, arrays and frames, as a schema types them."""
