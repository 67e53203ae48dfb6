"""Read the episodes in a Stable-Baselines3 replay buffer."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.buffers import ReplayBuffer

from markov_gym.data.trajectories import Trajectories
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

NO_TIMEOUTS_NOTE = (
    "The buffer does not record time limits, so every finished episode counts as terminated. If "
    "the environment has a time limit, pass max_episode_steps=, or it can pass for memory."
)


class _Run(NamedTuple):
    """Consecutive steps of one environment: its column, and its rows in the order of time."""

    column: int
    rows: np.ndarray
    starts_at_reset: bool


def from_replay_buffer(
    buffer: Any,
    *,
    rescale_actions: bool = True,
    max_episode_steps: int | None = None,
    encode: Callable[[Any], Any] | None = None,
) -> Trajectories:
    """The buffer's steps as episodes, environment by environment and oldest first.

    Args:
        buffer: A ReplayBuffer or DictReplayBuffer, or the off-policy model that holds one.
        rescale_actions: Map Box actions from [-1, 1], as models store them, back to their bounds.
            Pass False for a buffer that you filled with the environment's own actions.
        max_episode_steps: The time limit, for a buffer that does not record timeouts.
        encode: Maps each observation to a short vector, for images and other wide ones.
    """
    buffer = getattr(buffer, "replay_buffer", buffer)
    if not isinstance(buffer, ReplayBuffer):
        raise InputTypeError(
            f"Expected a ReplayBuffer or an off-policy model, got {type(buffer).__name__}. For PPO "
            "or A2C, use MarkovCallback during training, or collect(env, policy=model) after it."
        )
    if max_episode_steps is not None:
        max_episode_steps = whole_number(max_episode_steps, "max_episode_steps")
    runs = list(_runs(buffer))
    if not runs:
        raise InputError("The replay buffer is empty. Train for some steps first.")
    terminated = [_terminated(buffer, run, max_episode_steps) for run in runs]
    guessed = any(terminated) and not _records_timeouts(buffer) and max_episode_steps is None
    if guessed:
        warnings.warn(NO_TIMEOUTS_NOTE, stacklevel=2)
    data = Trajectories.from_episodes(
        [_observations(buffer, run) for run in runs],
        [_actions(buffer, run, rescale_actions) for run in runs],
        [buffer.rewards[run.rows, run.column] for run in runs],
        terminated,
        observation_space=buffer.observation_space,
        action_space=buffer.action_space,
        encode=encode,
    )
    return replace(
        data,
        episodes=tuple(
            replace(episode, starts_at_reset=run.starts_at_reset)
            for episode, run in zip(data, runs, strict=True)
        ),
        source="a replay buffer",
        policy="the policies that filled the buffer",
        notes=(NO_TIMEOUTS_NOTE,) if guessed else (),
    )


def _runs(buffer: ReplayBuffer) -> Iterator[_Run]:
    rows = np.arange(buffer.pos)
    if buffer.full:
        # In the memory-saving mode, the oldest row's observation has been overwritten.
        oldest = buffer.pos + buffer.optimize_memory_usage
        rows = np.concatenate([np.arange(oldest, buffer.buffer_size), rows])
    if not len(rows):
        return
    for column in range(buffer.n_envs):
        done = buffer.dones[rows[:-1], column] != 0
        ends = np.flatnonzero(done | _jumps(buffer, rows, column)) + 1
        for start, stop in pairwise([0, *ends, len(rows)]):
            yield _Run(
                column, rows[start:stop], bool(done[start - 1] if start else not buffer.full)
            )


def _jumps(buffer: ReplayBuffer, rows: np.ndarray, column: int) -> np.ndarray:
    """Where a step does not start from the last one's result, as after a second ``learn()``."""
    jumps = np.zeros(len(rows) - 1, dtype=bool)
    if not buffer.optimize_memory_usage:
        for key, observations in _parts(buffer.observations).items():
            reached = _parts(buffer.next_observations)[key][rows[:-1], column]
            differs = reached != observations[rows[1:], column]
            jumps |= differs.any(axis=tuple(range(1, differs.ndim)))
    return jumps


def _parts(arrays: Any) -> dict[Any, np.ndarray]:
    return arrays if isinstance(arrays, dict) else {None: arrays}


def _observations(buffer: ReplayBuffer, run: _Run) -> Any:
    last, space = run.rows[-1], buffer.observation_space
    parts = {}
    for key, stored in _parts(buffer.observations).items():
        values = [stored[run.rows, run.column]]
        if not buffer.optimize_memory_usage:
            values.append(_parts(buffer.next_observations)[key][[last], run.column])
        elif not buffer.dones[last, run.column]:  # otherwise the next reset overwrites it
            values.append(stored[[(last + 1) % buffer.buffer_size], run.column])
        shape = (space[key] if isinstance(space, spaces.Dict) else space).shape
        parts[key] = np.concatenate(values).reshape(-1, *(shape or ()))
    return parts.get(None, parts)


def _actions(buffer: ReplayBuffer, run: _Run, rescale: bool) -> np.ndarray:
    space = buffer.action_space
    actions = buffer.actions[run.rows, run.column].reshape(-1, *(space.shape or ()))
    if not (rescale and isinstance(space, spaces.Box)):
        return actions
    if np.abs(actions).max() > 1 + 1e-6 or not space.is_bounded():
        raise InputError(
            "The buffer's actions are not scaled to [-1, 1] as a model would store them. "
            "Pass rescale_actions=False."
        )
    return space.low + 0.5 * (actions + 1.0) * (space.high - space.low)


def _records_timeouts(buffer: ReplayBuffer) -> bool:
    return getattr(buffer, "handle_timeout_termination", False) and hasattr(buffer, "timeouts")


def _terminated(buffer: ReplayBuffer, run: _Run, limit: int | None) -> bool:
    end = run.rows[-1], run.column
    if not buffer.dones[end]:
        return False
    if _records_timeouts(buffer):
        return not buffer.timeouts[end]
    # A fragment's length is unknown, so it may have reached the limit.
    return limit is None or (run.starts_at_reset and len(run.rows) < limit)
