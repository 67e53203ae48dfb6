"""Evidence from repeats: among steps with the very same window, the past must not matter."""
