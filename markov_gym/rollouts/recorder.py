"""Turn the steps of running environments into Trajectories."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.frames import Frame
from markov_gym.data.observations import ObservationReader, Stretch
from markov_gym.data.trajectories import Trajectories, renamed
from markov_gym.history.codec import SpaceCodec
from markov_gym.rollouts.runners import Step
from markov_gym.support.errors import InputError, InputTypeError

OVERWRITTEN_NOTE = (
    "Every final observation equalled the first of the next episode, as when an environment "
    "reuses one array, so they are recorded as missing. Make the environment return a copy."
)


@dataclass(frozen=True)
class _ClosedEpisode:
    number: int
    episode: Episode
    frames: list[tuple[Frame, ...]]
    maybe_overwritten: bool = False

    def stretch(self, distrust_final: bool) -> Stretch:
        end = -1 if distrust_final and self.maybe_overwritten else None
        return Stretch(self.episode.observations[:end], self.frames[:end])


@dataclass
class _OpenEpisode:
    number: int
    at_reset: bool
    observations: list[tuple[np.ndarray, tuple[Frame, ...]]]
    actions: list[np.ndarray] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)

    def closed(self, terminated: bool = False, maybe_overwritten: bool = False) -> _ClosedEpisode:
        rows, frames = zip(*self.observations, strict=True)
        arrays = np.array(rows), np.array(self.actions), np.array(self.rewards)
        episode = Episode(*arrays, terminated, self.at_reset)
        kept = list(frames) if frames[0] else []
        return _ClosedEpisode(self.number, episode, kept, maybe_overwritten)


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
        self._reader = None if encode else ObservationReader(observation_space)
        self._open: dict[int, _OpenEpisode] = {}
        self._finished: list[_ClosedEpisode] = []
        self._numbers = count()
        self._saw_sound_final, self._n_steps = False, 0

    def check_budget(self, steps: int | None) -> None:
        """Raise InputError if the frames or wide vectors of ``steps`` would not fit in memory."""
        if steps is not None and self._reader is not None:
            self._reader.check_room(steps)

    def is_open(self, env: int) -> bool:
        return env in self._open

    def length(self, env: int) -> int:
        return len(self._open[env].actions)

    def start(self, env: int, observation: Any, *, at_reset: bool = True) -> None:
        self._open[env] = _OpenEpisode(next(self._numbers), at_reset, [self._read(observation)])

    def action_row(self, action: Any) -> np.ndarray:
        """A copy to take before the step, since an environment may edit its action in place."""
        return self._actions.to_row(action)

    def add(self, env: int, action_row: np.ndarray, step: Step) -> None:
        self._n_steps += 1
        self.check_budget(self._n_steps)  # a budget in episodes cannot be checked beforehand
        episode = self._open[env]
        episode.actions.append(action_row)
        episode.rewards.append(float(step.reward))
        if step.observation is not None:
            episode.observations.append(self._read(step.observation))
        if step.ended:
            closed = self._open.pop(env).closed(step.terminated, step.maybe_overwritten)
            self._finished.append(closed)
            self._saw_sound_final |= step.observation is not None and not step.maybe_overwritten

    def cut(self, env: int) -> None:
        """End the record of an episode that is still going on."""
        if (episode := self._open.pop(env)).actions:
            self._finished.append(episode.closed())

    def restart(self) -> None:
        """Forget all steps. Open episodes go on from their latest observation."""
        self._finished, self._n_steps = [], 0
        self._open = {
            env: _OpenEpisode(e.number, e.at_reset and not e.actions, e.observations[-1:])
            for env, e in self._open.items()
        }

    def trajectories(self, **description: Any) -> Trajectories:
        """All that was recorded so far, in order of starting; open episodes appear as truncated."""
        overwritten = not self._saw_sound_final and any(e.maybe_overwritten for e in self._finished)
        closed = self._finished + [e.closed() for e in self._open.values() if e.actions]
        closed.sort(key=lambda episode: episode.number)
        if self._reader is None or not closed:
            raise InputError("No steps were recorded. Run the environment for longer.")
        if overwritten:
            warnings.warn(OVERWRITTEN_NOTE, stacklevel=3)
        observed = self._reader.finish([e.stretch(overwritten) for e in closed])
        episodes = tuple(
            replace(e.episode, observations=rows, frames=frames, fingerprints=fingerprints)
            for e, rows, frames, fingerprints in zip(
                closed, observed.rows, observed.frames, observed.fingerprints, strict=True
            )
        )
        variables = observed.variables
        if self._names is not None and len(self._names) == len(variables):
            variables = renamed(variables, self._names, "observation_names")
        return Trajectories(
            episodes,
            variables,
            self._actions.variables,
            pictures=observed.pictures,
            observation_space=observed.space,
            action_space=self._actions.space,
            notes=observed.notes + (OVERWRITTEN_NOTE,) * overwritten,
            **description,
        )

    def _read(self, observation: Any) -> tuple[np.ndarray, tuple[Frame, ...]]:
        if self._encode is not None:
            observation = np.ravel(encoded := self._encode(observation))
            if observation.dtype.kind not in "biuf":
                raise InputTypeError(
                    f"encode returned {encoded!r}. Make it return a vector of numbers."
                )
            if self._reader is not None and observation.size != self._reader.n_variables:
                raise InputError(
                    f"encode returned {observation.size} numbers after {self._reader.n_variables} "
                    "before. Make it return a vector of one length."
                )
        if self._reader is None:
            space = spaces.Box(-np.inf, np.inf, observation.shape, np.float64)
            self._reader = ObservationReader(space)
        return self._reader.read_one(observation)
