"""Evidence from residuals: the error in forecasting the future must not correlate with the past."""
