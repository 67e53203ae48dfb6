"""The second step: a table and its schema become Trajectories. Nothing here guesses."""
