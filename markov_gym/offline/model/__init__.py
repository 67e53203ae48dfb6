"""A one-step model of the logs, to draw the steps that they lack."""
