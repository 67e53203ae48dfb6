"""The ways in which FQI finds its Q-function."""
