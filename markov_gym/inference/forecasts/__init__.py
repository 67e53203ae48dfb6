"""Evidence from held-out forecasts: a longer window must not forecast clearly better."""
