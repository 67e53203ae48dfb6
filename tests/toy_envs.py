"""Small environments whose every output is known, for the wrapper and collector tests."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
from gymnasium import spaces

LENGTHS = [(3, 5, 1), (2,), (7, 1, 1)]


class CountingEnv(gym.Env):
    """Observes ``[name, episode, step]`` and pays ``10 * step + action``.

    Even episodes terminate and odd ones are truncated. ``reuse`` returns one array every time.
    """

    def __init__(self, lengths=LENGTHS[0], name=0, reuse=False):
        self.observation_space = spaces.Box(0, 1e6, (3,), np.float32)
        self.action_space = spaces.Discrete(3)
        self._lengths, self._reuse = lengths, reuse
        self._state = np.array([name, -1, 0], np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._state[1:] = (self._state[1] + 1 if seed is None else 0), 0
        return self._observation(), {}

    def step(self, action):
        self._state[2] += 1
        _, episode, step = map(int, self._state)
        ended, odd = step == self._lengths[episode % len(self._lengths)], bool(episode % 2)
        return self._observation(), 10.0 * step + int(action), ended and not odd, ended and odd, {}

    def _observation(self):
        return self._state if self._reuse else self._state.copy()


class SamplingEnv(gym.Env):
    """Observes samples of any space, and ends at random."""

    def __init__(self, observation_space, action_space):
        self.observation_space = deepcopy(observation_space)
        self.action_space = deepcopy(action_space)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        if seed is not None:
            self.observation_space.seed(seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        reward, terminated = self.np_random.normal(), bool(self.np_random.random() < 0.2)
        return self.observation_space.sample(), reward, terminated, False, {}


class RecallEnv(gym.Env):
    """Pays 1 for naming the coin that was shown one step ago: 5 by chance, and 10 at best."""

    observation_space = action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.earlier = self.coin = int(self.np_random.integers(2))
        return self.coin, {}

    def step(self, action):
        reward = float(action == self.earlier)
        self.earlier, self.coin = self.coin, int(self.np_random.integers(2))
        return self.coin, reward, False, False, {}


def counting_envs(reuse=False):
    """Makers of three environments whose episodes end at different times."""
    return [
        lambda name=name, lengths=lengths: CountingEnv(lengths, name, reuse)
        for name, lengths in enumerate(LENGTHS)
    ]


def assert_true_to_the_counting_envs(data, starts_known=True):
    """Each episode is one unbroken run, with its own actions, rewards and ending."""
    for episode in data:
        name, number, first = map(int, episode.observations[0])
        steps = np.arange(first, first + episode.n_steps + 1)
        assert episode.observations.tolist() == [[name, number, step] for step in steps]
        assert episode.rewards.tolist() == (10 * steps[1:] + episode.actions[:, 0]).tolist()
        finished = steps[-1] == LENGTHS[name][number % len(LENGTHS[name])]
        assert episode.terminated == (finished and number % 2 == 0)
        if first or starts_known:
            assert episode.starts_at_reset == (first == 0)
