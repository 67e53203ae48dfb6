"""The Markov tests and order selection."""
