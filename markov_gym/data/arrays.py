"""Read episodes that a user holds as arrays, DataFrames, dicts of arrays or lists of dicts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.validation import check_width
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

_MAX_INFERRED_ACTIONS = 256


@dataclass(frozen=True)
class Stream:
    """The observations, or the actions, of every episode."""

    rows: list[np.ndarray]
    variables: tuple[Variable, ...] = ()
    space: spaces.Space | None = None


def read_episodes(
    observations: Iterable[Any],
    actions: Iterable[Any] | None,
    rewards: Iterable[Any] | None,
    terminated: Iterable[bool] | None,
    observation_space: spaces.Space | None,
    action_space: spaces.Space | None,
    encode: Callable[[Any], Any] | None,
) -> tuple[tuple[Episode, ...], Stream, Stream]:
    """The episodes, and what their observations and actions are."""
    observations = _observed_episodes(observations)
    count = len(observations)
    if encode is not None:
        observations = [[np.ravel(encode(o)) for o in _values(e)] for e in observations]
        observation_space = None
    observed = _read(observations, observation_space, "obs")
    acted = Stream([])
    if actions is not None:
        acted = _read(_one_each(actions, count, "actions"), action_space, "action")
    earned = [None] * count if rewards is None else _one_each(rewards, count, "rewards")
    flags = [False] * count if terminated is None else _one_each(terminated, count, "terminated")
    episodes = []
    for number, (rows, reward, flag) in enumerate(zip(observed.rows, earned, flags, strict=True)):
        if np.ndim(flag) or flag not in (0, 1):
            found = "an array" if np.ndim(flag) else repr(flag)
            raise InputError(
                f"Episode {number}: terminated is {found}. Pass one True or False per episode."
            )
        with _naming_episode(number, "rewards"):
            reward = None if reward is None else _numbers(reward).astype(np.float64).ravel()
        n_steps = max(len(rows) - 1, 0) if reward is None else len(reward)
        taken = acted.rows[number] if acted.rows else np.empty((n_steps, 0))
        episodes.append(Episode(rows, taken, reward, bool(flag)))
    return tuple(episodes), observed, acted


def _observed_episodes(observations: Any) -> list[Any]:
    is_numeric = getattr(observations, "dtype", object) != np.dtype(object)
    if (
        isinstance(observations, Mapping | str)
        or not isinstance(observations, Iterable)
        or hasattr(observations, "columns")
        or (is_numeric and np.ndim(observations) < 3)  # type: ignore[arg-type]
    ):
        raise InputError(
            "observations must be a list with one array per episode. For a single episode, pass "
            "[observations]; for one episode per row, pass list(observations); for a table of "
            "steps, use markov_gym.load."
        )
    if not (episodes := list(observations)):
        raise InputError("observations is empty. Pass one array per episode.")
    return episodes


def _one_each(values: Any, n_episodes: int, name: str) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, Mapping)
    entries = list(values) if is_list else [values]
    if len(entries) != n_episodes:
        raise InputError(
            f"observations has {n_episodes:,} episode(s) but {name} has {len(entries):,}. "
            "Pass a list with one entry per episode for each."
        )
    return entries


@contextmanager
def _naming_episode(number: int, what: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Episode {number}: cannot read its {what} ({str(error).rstrip('.')}). "
            "Pass one array of numbers per episode, with the same variables at every step."
        ) from error


def _read(episodes: Sequence[Any], space: spaces.Space | None, name: str) -> Stream:
    what = "observations" if name == "obs" else "actions"
    names = list(getattr(episodes[0], "columns", ()))
    batches = []
    for number, values in enumerate(episodes):
        with _naming_episode(number, what):
            if hasattr(values, "columns") and names:
                _check_same_names(values.columns, names)
                values = values[names]
            batches.append(_batch(values, space))
            if isinstance(batches[0], Mapping) and space is None:
                _check_same_names(batches[-1], batches[0])
    if space is None:
        space = _infer_space(batches, categories_allowed=name == "action")
    codec = SpaceCodec(space, name)
    if name == "obs":
        check_width(codec.size)
    rows = []
    for number, batch in enumerate(batches):
        with _naming_episode(number, what):
            rows.append(codec.to_rows(batch, len(codec.leaves[0].pick(batch))))
    variables = codec.variables
    if names and all(isinstance(column, str) for column in names):
        variables = tuple(replace(v, name=n) for v, n in zip(variables, names, strict=True))
    return Stream(rows, variables, space)


def _check_same_names(found: Any, first: Iterable[Any]) -> None:
    if isinstance(found, np.ndarray):
        raise InputError("they have no names, unlike those of episode 0")
    if odd := set(found) ^ set(first):
        raise InputError(f"only one of this and episode 0 has {min(odd, key=str)!r}")


def _values(episode: Any) -> Sequence[Any]:
    """An episode's values one by one, whether it is a sequence, a table or a dict of arrays."""
    if not isinstance(episode, Mapping):
        return episode.to_numpy() if hasattr(episode, "columns") else episode
    columns = [_values(column) for column in episode.values()]
    return [dict(zip(episode, step, strict=True)) for step in zip(*columns, strict=True)]


def _batch(values: Any, space: spaces.Space | None) -> Any:
    """An episode's values as containers of arrays. A tuple for a Tuple space already is one."""
    if hasattr(values, "columns"):
        return _numbers(values)
    if not isinstance(values, Mapping) and isinstance(next(iter(values), None), Mapping):
        keys = dict.fromkeys(key for step in values for key in step)
        values = {key: [dict(step).get(key) for step in values] for key in keys}
    if isinstance(values, Mapping):
        known = space.spaces if isinstance(space, spaces.Dict) else {}
        return {key: _batch(part, known.get(key)) for key, part in values.items()}
    if isinstance(space, spaces.Tuple):
        parts = values if isinstance(values, tuple) else zip(*values, strict=True)
        return tuple(_batch(part, s) for part, s in zip(parts, space.spaces, strict=True))
    return _numbers(values)


def _numbers(values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise InputError("they are complex")
    if array.dtype == object and array.ndim == 1:
        array = np.array(array.tolist())  # a Series with an array in each cell
    return array if array.dtype.kind in "biuf" else array.astype(np.float64)


def _infer_space(batches: list[Any], categories_allowed: bool) -> spaces.Space:
    if isinstance(batches[0], Mapping):
        return spaces.Dict(
            {
                key: _infer_space(
                    [b[key] for b in batches if isinstance(b, Mapping) and key in b],
                    categories_allowed,
                )
                for key in batches[0]
            }
        )
    filled = [batch for batch in batches if isinstance(batch, np.ndarray) and batch.size]
    shape = filled[0].shape[1:] if filled else ()
    if categories_allowed and filled and all(batch.dtype.kind in "biu" for batch in filled):
        low, high = min(int(b.min()) for b in filled), max(int(b.max()) for b in filled)
        if low >= 0 and high < _MAX_INFERRED_ACTIONS:
            if np.prod(shape) == 1:
                return spaces.Discrete(high + 1)
            tops = [batch.max(axis=0) for batch in filled if batch.shape[1:] == shape]
            return spaces.MultiDiscrete(np.max(tops, axis=0).astype(np.int64) + 1)
    return spaces.Box(-np.inf, np.inf, shape, dtype=np.float64)
