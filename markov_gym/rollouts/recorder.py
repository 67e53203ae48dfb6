"""Turn the steps of running environments into Trajectories."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.trajectories import Trajectories, renamed
from markov_gym.data.validation import check_width
from markov_gym.history.codec import SpaceCodec
from markov_gym.rollouts.runners import Step
from markov_gym.support.errors import InputError, InputTypeError

OVERWRITTEN_NOTE = (
    "Every final observation equalled the first of the next episode, as when an environment "
    "reuses one array, so they are recorded as missing. Make the environment return a copy."
)


@dataclass
class _OpenEpisode:
    at_reset: bool
    observations: list[np.ndarray]
    actions: list[np.ndarray] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)

    def closed(self, terminated: bool = False) -> Episode:
        arrays = np.array(self.observations), np.array(self.actions), np.array(self.rewards)
        return Episode(*arrays, terminated, self.at_reset)


class Recorder:
    """Keeps one open episode for each environment, and copies every value as it arrives."""

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        encode: Callable[[Any], Any] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if encode is not None and not callable(encode):
            raise InputTypeError(f"encode must be a function of one observation, got {encode!r}.")
        self._encode, self._names = encode, None if encode else names
        self._actions = SpaceCodec(action_space, "action")
        # With an encoder, the first observation tells the width.
        self._observations = None if encode else _observation_codec(observation_space)
        self._open: dict[int, _OpenEpisode] = {}
        self._finished: list[tuple[Episode, bool]] = []  # with: is its last observation in doubt?
        self._saw_sound_final = False

    def is_open(self, env: int) -> bool:
        return env in self._open

    def length(self, env: int) -> int:
        return len(self._open[env].actions)

    def start(self, env: int, observation: Any, *, at_reset: bool = True) -> None:
        self._open[env] = _OpenEpisode(at_reset, [self._observation_row(observation)])

    def action_row(self, action: Any) -> np.ndarray:
        """A copy to take before the step, since an environment may edit its action in place."""
        return self._actions.to_row(action)

    def add(self, env: int, action_row: np.ndarray, step: Step) -> None:
        episode = self._open[env]
        episode.actions.append(action_row)
        episode.rewards.append(float(step.reward))
        if step.observation is not None:
            episode.observations.append(self._observation_row(step.observation))
        if step.ended:
            closed = self._open.pop(env).closed(step.terminated)
            self._finished.append((closed, step.maybe_overwritten))
            self._saw_sound_final |= closed.has_final_observation and not step.maybe_overwritten

    def cut(self, env: int) -> None:
        """End the record of an episode that is still going on."""
        if (episode := self._open.pop(env)).actions:
            self._finished.append((episode.closed(), False))

    def restart(self) -> None:
        """Forget all steps. Open episodes go on from their latest observation."""
        self._finished.clear()
        self._open = {
            env: _OpenEpisode(episode.at_reset and not episode.actions, episode.observations[-1:])
            for env, episode in self._open.items()
        }

    def trajectories(self, **description: Any) -> Trajectories:
        """All that was recorded so far; open episodes appear as truncated."""
        overwritten = not self._saw_sound_final and any(doubt for _, doubt in self._finished)
        episodes = [
            replace(e, observations=e.observations[:-1]) if overwritten and doubt else e
            for e, doubt in self._finished
        ]
        episodes += [episode.closed() for episode in self._open.values() if episode.actions]
        if self._observations is None or not episodes:
            raise InputError("No steps were recorded. Run the environment for longer.")
        if overwritten:
            warnings.warn(OVERWRITTEN_NOTE, stacklevel=3)
        variables = self._observations.variables
        if self._names is not None and len(self._names) == len(variables):
            variables = renamed(variables, self._names, "observation_names")
        return Trajectories(
            tuple(episodes),
            variables,
            self._actions.variables,
            observation_space=self._observations.space,
            action_space=self._actions.space,
            notes=(OVERWRITTEN_NOTE,) if overwritten else (),
            **description,
        )

    def _observation_row(self, observation: Any) -> np.ndarray:
        if self._encode is not None:
            observation = np.ravel(encoded := self._encode(observation))
            if observation.dtype.kind not in "biuf":
                raise InputTypeError(
                    f"encode returned {encoded!r}. Make it return a vector of numbers."
                )
            if self._observations is not None and observation.size != self._observations.size:
                raise InputError(
                    f"encode returned {observation.size} numbers after {self._observations.size} "
                    "before. Make it return a vector of one length."
                )
        if self._observations is None:
            space = spaces.Box(-np.inf, np.inf, observation.shape, np.float64)
            self._observations = _observation_codec(space)
        return self._observations.to_row(observation)


def _observation_codec(space: spaces.Space) -> SpaceCodec:
    codec = SpaceCodec(space, "obs")
    check_width(codec.size)
    return codec
