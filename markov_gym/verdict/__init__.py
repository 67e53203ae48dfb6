"""What the tests return: as values, in words, as a plot and as a page."""
