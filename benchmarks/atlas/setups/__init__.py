"""What a task is built from: environments, faults, policies and ways of recording."""
