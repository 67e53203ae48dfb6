"""Gymnasium Env and VectorEnv wrappers, thin shells over the history package."""
