"""The compact state: the scaled observation, and a few numbers of memory fitted on rollouts."""
