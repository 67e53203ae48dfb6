"""The Markov tests, their learners, order selection and the result objects."""
