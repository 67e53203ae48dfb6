"""The three time series of order 3 in Zhou, Shi, Li and Yao (JRSSB 2023)."""

import numpy as np

import markov_gym as mg

BURN_IN = 1000
LENGTHS = {"VAR": 1000, "Threshold": 1000, "ARCH": 1500}


def _matrix(diagonal: float, elsewhere: float) -> np.ndarray:
    return np.where(np.eye(3, dtype=bool), diagonal, elsewhere)


LOW_REGIME = np.array([_matrix(0.5, -0.2), _matrix(-0.5, 0.2), _matrix(0.4, -0.1)])
HIGH_REGIME = np.array([_matrix(0.3, -0.1), _matrix(-0.3, 0.1), _matrix(0.25, -0.05)])
ARCH_FLOOR = np.array([0.1, 0.2, 0.1])
ARCH_WEIGHTS = np.array([[0.6, 0.8, 0.3], [0, 0.05, 0], [0.35, 0.1, 0.65]])  # a row for each lag


def simulate(model: str, seed: int) -> mg.Trajectories:
    noise = np.random.default_rng(seed).standard_normal((BURN_IN + LENGTHS[model], 3))
    x = np.zeros_like(noise)
    for t in range(3, len(x)):
        lags = x[t - 3 : t][::-1]
        if model == "ARCH":
            x[t] = np.sqrt(ARCH_FLOOR + (ARCH_WEIGHTS * lags**2).sum(axis=0)) * noise[t]
        else:
            regime = HIGH_REGIME if model == "Threshold" and lags[0].sum() > 0 else LOW_REGIME
            x[t] = np.einsum("lij,lj->i", regime, lags) + np.sqrt(0.5) * noise[t]
    if model == "ARCH":
        x = x @ _matrix(1, 0.2)
    return mg.Trajectories.from_episodes([x[BURN_IN:]])
