"""Other people's files, read as Trajectories."""
