"""Turn the steps of running environments into Trajectories."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.trajectories import Trajectories
from markov_gym.data.validation import check_width
from markov_gym.history.codec import SpaceCodec


class Recorder:
    """Keeps one open episode for each environment, and copies every value as it arrives."""

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        encode: Callable[[Any], Any] | None = None,
    ) -> None:
        self._encode = encode
        self._actions = SpaceCodec(action_space, "action")
        # With an encoder, the first observation tells the width.
        self._observations = None if encode else _observation_codec(observation_space)
        self._open: dict[int, tuple[list[np.ndarray], list[np.ndarray], list[float], bool]] = {}
        self.episodes: list[Episode] = []

    def start(self, env: int, observation: Any, *, at_reset: bool = True) -> None:
        self._open[env] = ([self._observation_row(observation)], [], [], at_reset)

    def action_row(self, action: Any) -> np.ndarray:
        """A copy to take before the step, since an environment may edit its action in place."""
        return self._actions.to_row(action)

    def add(self, env: int, action_row: np.ndarray, reward: float, observation: Any) -> None:
        """Record one step. ``observation`` is None when the final one is not known."""
        observations, actions, rewards, _ = self._open[env]
        actions.append(action_row)
        rewards.append(float(reward))
        if observation is not None:
            observations.append(self._observation_row(observation))

    def length(self, env: int) -> int:
        return len(self._open[env][1])

    def finish(self, env: int, *, terminated: bool = False) -> None:
        observations, actions, rewards, at_reset = self._open.pop(env)
        if actions:
            self.episodes.append(
                Episode(
                    np.array(observations),
                    np.array(actions),
                    np.array(rewards),
                    terminated,
                    at_reset,
                )
            )

    def trajectories(self, **description: Any) -> Trajectories:
        """All that was recorded; open episodes end here, as truncated."""
        for env in list(self._open):
            self.finish(env)
        if self._observations is None or not self.episodes:
            raise ValueError("No steps were recorded. Run the environment for longer.")
        return Trajectories(
            tuple(self.episodes),
            self._observations.variables,
            self._actions.variables,
            observation_space=self._observations.space,
            action_space=self._actions.space,
            **description,
        )

    def _observation_row(self, observation: Any) -> np.ndarray:
        if self._encode is not None:
            observation = np.ravel(self._encode(observation))
        if self._observations is None:
            space = spaces.Box(-np.inf, np.inf, observation.shape, np.float64)
            self._observations = _observation_codec(space)
        return self._observations.to_row(observation)


def _observation_codec(space: spaces.Space) -> SpaceCodec:
    codec = SpaceCodec(space, "obs")
    check_width(codec.size)
    return codec
