"""Read the episodes in a Stable-Baselines3 replay buffer."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from markov_gym.data.trajectories import Trajectories
from markov_gym.rollouts.layers import visiting_parts
from markov_gym.rollouts.normalizers import warn_of_drift
from markov_gym.rollouts.protocols import Encoder
from markov_gym.sb3.clipped_finals import clipped_finals
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

NO_TIMEOUTS_NOTE = (
    "The buffer does not record time limits, so every finished episode counts as terminated. If "
    "the environment has a time limit, pass max_episode_steps=, or it can pass for memory."
)
RESTARTS_NOTE = (
    "With optimize_memory_usage=True, a further learn() flags the step before it as an ending, "
    "which cannot be told from a termination here. Pass the model rather than its buffer, or "
    "continue training with reset_num_timesteps=False."
)
CLIPPED_NOTE = (
    "{:,} final observation(s) are left out, since VecNormalize clipped or rounded them on their "
    "way into the buffer. MarkovCallback and collect record them exactly."
)


class _Run(NamedTuple):
    """Consecutive steps of one environment: its column, and its rows in the order of time."""

    column: int
    rows: np.ndarray
    starts_at_reset: bool


def from_replay_buffer(
    buffer: ReplayBuffer | OffPolicyAlgorithm,
    *,
    rescale_actions: bool = True,
    max_episode_steps: int | None = None,
    encode: Encoder | None = None,
) -> Trajectories:
    """The buffer's steps as episodes, environment by environment and oldest first.

    Args:
        buffer: A ReplayBuffer or DictReplayBuffer, or the off-policy model that holds one. The
            model is better: it knows its VecNormalize, and where its training began anew.
        rescale_actions: Map Box actions from [-1, 1], as models store them, back to their bounds.
            Pass False for a buffer that you filled with the environment's own actions.
        max_episode_steps: The time limit, for a buffer that does not record timeouts.
        encode: Maps each observation to the short vector that is kept in its place.

    Returns:
        The raw values, also from training under a VecNormalize. ``notes`` say what is missing.

    Raises:
        TypeError: ``buffer`` is no replay buffer, and holds none.
        ValueError: It is empty, or its actions are not scaled as ``rescale_actions`` says.

    >>> from stable_baselines3 import DQN
    >>> from markov_gym.sb3 import from_replay_buffer
    >>> model = DQN("MlpPolicy", "CartPole-v1", buffer_size=100, learning_starts=100).learn(40)
    >>> from_replay_buffer(model).n_steps
    40
    """
    model = buffer if isinstance(buffer, OffPolicyAlgorithm) else None
    buffer = getattr(buffer, "replay_buffer", buffer)
    if not isinstance(buffer, ReplayBuffer):
        raise InputTypeError(
            f"Expected a ReplayBuffer or an off-policy model, got {type(buffer).__name__}. For PPO "
            "or A2C, use MarkovCallback during training, or collect(env, policy=model) after it."
        )
    if max_episode_steps is not None:
        max_episode_steps = whole_number(max_episode_steps, "max_episode_steps")
    rows = _rows(buffer)
    if not len(rows):
        raise InputError("The replay buffer is empty. Train for some steps first.")
    if model and model.env and not getattr(model.env.unwrapped, "closed", False):
        with visiting_parts(model.env) as parts:
            warn_of_drift(parts)
    runs = list(_runs(buffer, rows))
    terminated, notes = _terminations(buffer, rows, runs, model, max_episode_steps)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    spoiled = _spoiled_finals(buffer, rows, model)
    if spoiled.any():
        notes.append(CLIPPED_NOTE.format(spoiled.sum()))
    data = Trajectories.from_episodes(
        (_observations(buffer, run, spoiled) for run in runs),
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
        notes=(*data.notes, *notes),
    )


def _rows(buffer: ReplayBuffer) -> np.ndarray:
    """The rows in use, oldest first."""
    if not buffer.full:
        return np.arange(buffer.pos)
    # In the memory-saving mode, the oldest row's observation has been overwritten.
    oldest = buffer.pos + 1 if buffer.optimize_memory_usage else buffer.pos
    return np.concatenate([np.arange(oldest, buffer.buffer_size), np.arange(buffer.pos)])


def _terminations(
    buffer: ReplayBuffer,
    rows: np.ndarray,
    runs: list[_Run],
    model: OffPolicyAlgorithm | None,
    max_episode_steps: int | None,
) -> tuple[list[bool], list[str]]:
    """Whether each run ends in a terminal state, and a note if some may not."""
    restarts, unexplained = _restarts(buffer, rows, model)
    terminated = [
        run.rows[-1] not in restarts and _terminated(buffer, run, max_episode_steps) for run in runs
    ]
    terminal_rows = {run.rows[-1] for run in compress(runs, terminated)}
    if terminal_rows and not _records_timeouts(buffer) and max_episode_steps is None:
        return terminated, [NO_TIMEOUTS_NOTE]
    return terminated, [RESTARTS_NOTE] if terminal_rows & unexplained else []


def _restarts(
    buffer: ReplayBuffer, rows: np.ndarray, model: OffPolicyAlgorithm | None
) -> tuple[set[int], set[int]]:
    """The rows that a further ``learn()`` has flagged as done, and those that it may have."""
    if not buffer.optimize_memory_usage:
        return set(), set()
    flagged = buffer.dones[rows].all(axis=1)
    found = set()
    older = len(rows)
    length = model.num_timesteps // buffer.n_envs if model else 0
    # The model counts its latest call's steps, and a loop makes the earlier calls as long.
    while 0 < length < older:
        # A callback that stops training leaves its last step counted, but not stored.
        ends = [end for end in (older - length, older - length + 1) if flagged[end - 1]]
        if not ends or ends[0] == older:
            break
        older = ends[0]
        found.add(int(rows[older - 1]))
    is_one_call = length >= older and (not found or buffer.full or length - older <= 1)
    if is_one_call:  # the oldest rows all come from one call, so their flags are real endings
        return found, set()
    flagged_older_rows = rows[:older][flagged[:older]]
    return found, set(flagged_older_rows.tolist())


def _spoiled_finals(
    buffer: ReplayBuffer, rows: np.ndarray, model: OffPolicyAlgorithm | None
) -> np.ndarray:
    spoiled = np.zeros(buffer.dones.shape, bool)
    normalizer = model.get_vec_normalize_env() if model else None
    if buffer.optimize_memory_usage or (model and model.env and not normalizer):
        return spoiled
    dones = spoiled.copy()
    dones[rows] = buffer.dones[rows]
    for key, observations in _parts(buffer.observations).items():
        reached = _parts(buffer.next_observations)[key]
        spoiled |= clipped_finals(observations, reached, dones, rows, normalizer, key)
    return spoiled


def _runs(buffer: ReplayBuffer, rows: np.ndarray) -> Iterator[_Run]:
    for column in range(buffer.n_envs):
        done = buffer.dones[rows[:-1], column] != 0
        ends = np.flatnonzero(done | _jumps(buffer, rows, column)) + 1
        for start, stop in pairwise([0, *ends, len(rows)]):
            starts_at_reset = bool(done[start - 1]) if start else not buffer.full
            yield _Run(column, rows[start:stop], starts_at_reset)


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


def _observations(buffer: ReplayBuffer, run: _Run, spoiled: np.ndarray) -> Any:
    last = run.rows[-1]
    space = buffer.observation_space
    parts = {}
    for key, stored in _parts(buffer.observations).items():
        values = [stored[run.rows, run.column]]
        if not buffer.optimize_memory_usage:
            if not spoiled[last, run.column]:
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
