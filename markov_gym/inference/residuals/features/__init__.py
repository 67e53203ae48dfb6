"""The two sides of each moment: features of the forecast error, and features of the past."""
