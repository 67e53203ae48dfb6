"""Small processes whose order is known."""

import numpy as np
from scipy.signal import lfilter

import markov_gym as mg


def autoregression(coefficients, seed=0, episodes=10, length=200, variables=1):
    noise = np.random.default_rng(seed).normal(size=(episodes, length + 50, variables))
    return lfilter([1], [1, *(-np.array(coefficients))], noise, axis=1)[:, 50:]


def ar_data(coefficients, **options):
    return mg.Trajectories.from_episodes(list(autoregression(coefficients, **options)))


def recall_data(lag, seed=0, episodes=20, length=150, cards=2):
    """The reward is 1 when the action equals the observation ``lag`` steps back."""
    rng = np.random.default_rng(seed)
    seen, actions = rng.integers(cards, size=(2, episodes, length))
    rewards = 1.0 * (rng.integers(cards, size=(episodes, length)) == 0)
    rewards[:, lag:] = actions[:, lag:] == seen[:, : length - lag]
    return mg.Trajectories.from_episodes(list(seen), list(actions), list(rewards))
