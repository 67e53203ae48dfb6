"""Turn the steps of running environments into Trajectories."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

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


# An observation as it is kept: its variables, and a frame for each of its pictures.
_Reading = tuple[np.ndarray, tuple[Frame, ...]]


class _RecordedStep(NamedTuple):
    action: np.ndarray
    reward: float
    reached: _Reading | None
    terminated: bool
    maybe_overwritten: bool


@dataclass(frozen=True)
class _ClosedEpisode:
    episode: Episode
    frames: list[tuple[Frame, ...]]
    maybe_overwritten: bool

    def stretch(self, distrust_final: bool) -> Stretch:
        end = -1 if distrust_final and self.maybe_overwritten else None
        return Stretch(self.episode.observations[:end], self.frames[:end])


@dataclass
class _OpenEpisode:
    number: int
    at_reset: bool
    first: _Reading
    steps: list[_RecordedStep] = field(default_factory=list)

    def readings(self) -> list[_Reading]:
        return [self.first, *(step.reached for step in self.steps if step.reached is not None)]

    def closed(self) -> _ClosedEpisode:
        rows, frames = zip(*self.readings(), strict=True)
        actions = np.array([step.action for step in self.steps])
        rewards = np.array([step.reward for step in self.steps])
        last = self.steps[-1]
        episode = Episode(np.array(rows), actions, rewards, last.terminated, self.at_reset)
        return _ClosedEpisode(episode, list(frames) if frames[0] else [], last.maybe_overwritten)

    def continuation(self) -> "_OpenEpisode":
        """The same episode from its latest observation on."""
        return _OpenEpisode(self.number, self.at_reset and not self.steps, self.readings()[-1])


class Recorder:
    """Keeps one open episode for each environment, and copies every value as it arrives.

    A step is stored by a single statement, so the record is whole wherever Ctrl-C falls.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        encode: Callable[[Any], Any] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if encode is not None and not callable(encode):
            raise InputTypeError(f"encode must be a function of one observation, got {encode!r}.")
        self.n_steps = 0
        self._encode = encode
        self._names = None if encode else names
        self._actions = SpaceCodec(action_space, "action")
        # With an encoder, the first observation tells the width.
        self._reader = None if encode else ObservationReader(observation_space)
        self._open_by_env: dict[int, _OpenEpisode] = {}
        self._closed_by_number: dict[int, _ClosedEpisode] = {}
        self._numbers = count()
        self._saw_sound_final = False

    def check_budget(self, steps: int | None) -> None:
        """Raise InputError if the frames or wide vectors of ``steps`` would not fit in memory."""
        if steps is not None and self._reader is not None:
            self._reader.check_room(steps)

    def is_open(self, env: int) -> bool:
        return env in self._open_by_env

    def length(self, env: int) -> int:
        return len(self._open_by_env[env].steps)

    def start(self, env: int, observation: Any, *, at_reset: bool = True) -> None:
        first = self._read(observation)
        self._open_by_env[env] = _OpenEpisode(next(self._numbers), at_reset, first)

    def action_row(self, action: Any) -> np.ndarray:
        """A copy to take before the step, since an environment may edit its action in place."""
        return self._actions.to_row(action)

    def add(self, env: int, action_row: np.ndarray, step: Step) -> None:
        self.check_budget(self.n_steps + 1)  # a budget in episodes cannot be checked beforehand
        reached = None if step.observation is None else self._read(step.observation)
        recorded = _RecordedStep(
            action_row, float(step.reward), reached, step.terminated, step.maybe_overwritten
        )
        self._open_by_env[env].steps.append(recorded)
        self.n_steps += 1
        if step.ended:
            self.cut(env)
            if reached is not None and not step.maybe_overwritten:
                self._saw_sound_final = True

    def cut(self, env: int) -> None:
        """End the record of an episode, which may still be going on."""
        episode = self._open_by_env[env]
        if episode.steps:
            self._closed_by_number[episode.number] = episode.closed()
        del self._open_by_env[env]

    def restart(self) -> None:
        """Forget all steps. Open episodes go on from their latest observation."""
        self.n_steps = 0
        self._closed_by_number = {}
        self._open_by_env = {
            env: episode.continuation() for env, episode in self._open_by_env.items()
        }

    def trajectories(
        self, source: str = "", policy: str = "", notes: Sequence[str] = ()
    ) -> Trajectories:
        """All that was recorded so far, in order of starting; open episodes appear as truncated."""
        closed = self._all_episodes()
        if self._reader is None or not closed:
            raise InputError("No steps were recorded. Run the environment for longer.")
        is_overwritten = not self._saw_sound_final and any(e.maybe_overwritten for e in closed)
        if is_overwritten:
            warnings.warn(OVERWRITTEN_NOTE, stacklevel=4)
            notes = (OVERWRITTEN_NOTE, *notes)
        observed = self._reader.finish([e.stretch(is_overwritten) for e in closed])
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
            source=source,
            policy=policy,
            notes=(*observed.notes, *notes),
        )

    def _all_episodes(self) -> list[_ClosedEpisode]:
        still_open = {e.number: e.closed() for e in self._open_by_env.values() if e.steps}
        by_number = still_open | self._closed_by_number
        return [by_number[number] for number in sorted(by_number)]

    def _read(self, observation: Any) -> _Reading:
        if self._encode is not None:
            observation = self._checked_encoding(self._encode(observation))
        if self._reader is None:
            space = spaces.Box(-np.inf, np.inf, observation.shape, np.float64)
            self._reader = ObservationReader(space)
        return self._reader.read_one(observation)

    def _checked_encoding(self, encoded: Any) -> np.ndarray:
        vector = np.ravel(encoded)
        if vector.dtype.kind not in "biuf":
            raise InputTypeError(
                f"encode returned {encoded!r}. Make it return a vector of numbers."
            )
        if self._reader is not None and vector.size != self._reader.n_variables:
            raise InputError(
                f"encode returned {vector.size} numbers after {self._reader.n_variables} "
                "before. Make it return a vector of one length."
            )
        return vector
