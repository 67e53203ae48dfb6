"""A wrapper's memory with no environment: for a robot, a plant or a server."""

from typing import Any

import gymnasium as gym
from gymnasium import spaces

from markov_gym.history.layout import WindowLayout
from markov_gym.history.live.flat_stack import FlatStack, SpacedStack
from markov_gym.history.live.stack import Names, Stack
from markov_gym.history.spacing import SpacedWindow
from markov_gym.support.errors import InputError


class Tracker:
    """Turns a stream of observations into exactly what the wrapper would return.

    Get one from ``tracker()`` on a wrapper, a ``FittedState`` or an ``FQI`` agent. It follows one
    system, needs only NumPy to step, and can be copied or pickled in the middle of an episode.

    >>> import gymnasium as gym
    >>> import markov_gym as mg
    >>> tracker = mg.HistoryStackWrapper(gym.make("MountainCar-v0"), {"obs[0]": 2}).tracker()
    >>> tracker.names[:3]
    ('obs[0][t-1]', 'action=0[t-1]', 'action=1[t-1]')
    >>> _ = tracker.reset([-0.5, 0.0])
    >>> tracker.step([-0.25, 0.0625], action=2).tolist()
    [-0.5, 0.0, 0.0, 1.0, -0.25, 0.0625]
    """

    def __init__(self, stack: Stack) -> None:
        self._stack = stack
        self._uses_actions = stack.uses_actions
        self._uses_rewards = stack.uses_rewards
        self._started = False

    @property
    def names(self) -> Names:
        """A name for each entry, or each channel of an image; by key for ``output="dict"``."""
        return self._stack.names

    @property
    def space(self) -> spaces.Space:
        """The space of the features."""
        return self._stack.space

    def reset(self, observation: Any) -> Any:
        """Forget the past, and return the features of an episode's first observation.

        Raises:
            InputError: The observation does not have the expected variables.
        """
        self._started = False  # a refused observation has already wiped the past
        features = self._stack.reset(observation)
        self._started = True
        return features

    def step(self, observation: Any, action: Any = None, reward: Any = None) -> Any:
        """Return the features of the next observation.

        Args:
            action: The action that led to this observation, as the environment took it.
            reward: That action's reward. Either may be left out if the memory does not use it.

        Raises:
            InputError: A value is missing, or does not have the expected variables.
            gymnasium.error.ResetNeeded: ``reset`` has not been called.
        """
        if not self._started:
            raise gym.error.ResetNeeded("The history is empty. Call reset() before step().")
        if reward is None and self._uses_rewards:
            raise InputError("This memory uses rewards. Pass the reward of the last action.")
        if self._uses_actions:
            if action is None:
                raise InputError("This memory uses actions. Pass the one that was just taken.")
            self._stack.record_action(action)
        return self._stack.push(observation, reward)


def window_tracker(window: WindowLayout | SpacedWindow) -> Tracker:
    """The tracker of a window that was laid out on data, and so has no spaces."""
    if isinstance(window, SpacedWindow):
        return Tracker(SpacedStack(window, None, None))
    return Tracker(FlatStack(window, None, None))
