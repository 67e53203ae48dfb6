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


def smooth_commands(rng, shape):
    """Slow random movements along the second axis, as a person with a joystick makes them."""
    commands = lfilter([1], np.poly([0.95, 0.98]), rng.normal(size=shape), axis=1)
    return commands / commands.std()


def heater_log(delay, *, hum=False, seed=0):
    """A room whose heater acts ``delay`` steps late, beside a sensor that may hum at order 4."""
    rng = np.random.default_rng(seed)
    power = rng.uniform(-1, 1, (8, 400))
    heat = lfilter([0] * (delay + 1) + [1], [1], power, axis=1)
    temperature = lfilter([1], [1, -0.8], heat + rng.normal(0, 0.2, heat.shape), axis=1)
    feedback = [1, -0.3, 0, 0, 0.5] if hum else [1]
    sensor = lfilter([1], feedback, rng.normal(size=heat.shape), axis=1)
    return mg.Trajectories.from_episodes(
        list(np.dstack([temperature, sensor])),
        list(power),
        list(-np.abs(temperature)),
        observation_names=["temperature", "sensor"],
    )
