"""Trees with fixed splits, which hold the values of the default learner."""
