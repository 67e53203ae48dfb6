"""Evidence that a window is enough, or too short. None of it uses markov_gym's tests."""
