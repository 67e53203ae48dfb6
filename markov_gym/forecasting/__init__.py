"""Held-out forecasts of targets from chosen inputs: scaling, folds and the learners."""
