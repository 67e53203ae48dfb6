"""Read episodes that a user holds as arrays, DataFrames, dicts of arrays or lists of dicts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, starmap
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.observations import (
    MAX_VARIABLES_WITH_PIXELS,
    ObservationReader,
    Observations,
)
from markov_gym.history.codec import SpaceCodec, is_text
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

_MAX_INFERRED_ACTIONS = 256
_ANY_TEXT = spaces.Text(1)  # the reader asks only whether a space is text


@dataclass(frozen=True)
class Actions:
    """The actions of every episode."""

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
) -> tuple[tuple[Episode, ...], Observations, Actions]:
    """The episodes, and what their observations and actions are."""
    _check_is_list_of_episodes(observations)
    if encode is not None:
        observations = [[np.ravel(encode(o)) for o in _values(e)] for e in observations]
        observation_space = None
    observed = _read_observations(observations, observation_space)
    count = len(observed.rows)
    acted = Actions([])
    if actions is not None:
        acted = _read_actions(_one_each(actions, count, "actions"), action_space)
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
        frames = observed.frames[number]
        fingerprints = observed.fingerprints[number]
        episodes.append(
            Episode(rows, taken, reward, bool(flag), frames=frames, fingerprints=fingerprints)
        )
    return tuple(episodes), observed, acted


def _check_is_list_of_episodes(observations: Any) -> None:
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


def _read_observations(episodes: Iterable[Any], space: spaces.Space | None) -> Observations:
    """With a space, one episode is read at a time, so that raw frames are never all held."""
    names, batches, space = _batches(episodes, space, "observations")
    reader = ObservationReader(space)
    stretches = []
    n_observations = 0
    for number, batch in enumerate(batches):
        with _naming_episode(number, "observations"):
            length = reader.length(batch)
        n_observations += length
        reader.check_room(n_observations)
        with _naming_episode(number, "observations"):
            stretches.append(reader.read(batch, length))
    observed = reader.finish(stretches)
    return replace(observed, variables=_named(observed.variables, names))


def _read_actions(episodes: Iterable[Any], space: spaces.Space | None) -> Actions:
    names, batches, space = _batches(episodes, space, "actions")
    codec = SpaceCodec(space, "action")
    rows = []
    for number, batch in enumerate(batches):
        with _naming_episode(number, "actions"):
            rows.append(codec.to_rows(batch, len(codec.leaves[0].pick(batch))))
    return Actions(rows, _named(codec.variables, names), space)


def _batches(
    episodes: Iterable[Any], space: spaces.Space | None, what: str
) -> tuple[list[Any], Iterable[Any], spaces.Space]:
    """The names of the columns if the episodes are tables, each episode's batch, and the space."""
    episodes = iter(episodes)
    head = list(islice(episodes, 1))
    if not head:
        raise InputError(f"{what} is empty. Pass one array per episode.")
    names = list(getattr(head[0], "columns", ()))

    def batch(number: int, values: Any) -> Any:
        with _naming_episode(number, what):
            if hasattr(values, "columns") and names:
                _check_same_names(values.columns, names)
                values = values[names]
            return _batch(values, space)

    lazily = starmap(batch, enumerate(chain(head, episodes)))
    if space is not None:
        return names, lazily, space
    batches = list(lazily)
    if isinstance(batches[0], Mapping):
        for number, other in enumerate(batches):
            with _naming_episode(number, what):
                _check_same_names(other, batches[0])
    return names, batches, _infer_space(batches, categories_allowed=what == "actions")


def _named(variables: tuple[Variable, ...], names: list[Any]) -> tuple[Variable, ...]:
    if names and all(isinstance(column, str) for column in names):
        return tuple(replace(v, name=n) for v, n in zip(variables, names, strict=True))
    return variables


def _check_same_names(found: Any, first: Iterable[Any]) -> None:
    if isinstance(found, np.ndarray):
        raise InputError("they have no names, unlike those of episode 0")
    odd = set(found) ^ set(first)
    if odd:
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
    is_container = isinstance(values, Mapping) or isinstance(space, spaces.Tuple)
    if not is_container and isinstance(next(iter(values), None), Mapping):
        keys = dict.fromkeys(key for step in values for key in step)
        values = {key: [dict(step).get(key) for step in values] for key in keys}
    if isinstance(values, Mapping):
        known = space.spaces if isinstance(space, spaces.Dict) else {}
        return {
            key: _batch(part, _ANY_TEXT if space is None and _are_words(part) else known.get(key))
            for key, part in values.items()
        }
    if is_text(space):
        return np.asarray(values).astype(str)
    if isinstance(space, spaces.Tuple):
        parts = values if isinstance(values, tuple) else zip(*values, strict=True)
        return tuple(_batch(part, s) for part, s in zip(parts, space.spaces, strict=True))
    return _numbers(values)


def _are_words(values: Any) -> bool:
    """Strings, none of which is a number: numbers with a stray word among them are an error."""
    if isinstance(values, Mapping | str) or not isinstance(values, Iterable):
        return False
    if not all(isinstance(value, str) for value in values):
        return False
    for text in set(values):
        with suppress(ValueError):
            float(text)
            return False
    return any(True for _ in values)


def _numbers(values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise InputError("they are complex")
    if array.dtype == object and array.ndim == 1:
        array = np.array(array.tolist())  # a Series with an array in each cell
    return array if array.dtype.kind in "biuf" else array.astype(np.float64)


def _infer_space(batches: list[Any], categories_allowed: bool) -> spaces.Space:
    if isinstance(batches[0], Mapping):
        parts = {}
        for key in batches[0]:
            own = [batch[key] for batch in batches if isinstance(batch, Mapping) and key in batch]
            parts[key] = _infer_space(own, categories_allowed)
        return spaces.Dict(parts)
    filled = [batch for batch in batches if isinstance(batch, np.ndarray) and batch.size]
    if not filled:
        return spaces.Box(-np.inf, np.inf, (), dtype=np.float64)
    if filled[0].dtype.kind == "U":
        return _ANY_TEXT
    shape = filled[0].shape[1:]
    if categories_allowed and _hold_few_choices(filled):
        return _discrete_space(filled, shape)
    is_wide = np.prod(shape) > MAX_VARIABLES_WITH_PIXELS
    if is_wide and not categories_allowed and all(b.dtype in (np.uint8, bool) for b in filled):
        return spaces.Box(0, 255, shape, dtype=np.uint8)
    return spaces.Box(-np.inf, np.inf, shape, dtype=np.float64)


def _hold_few_choices(batches: list[np.ndarray]) -> bool:
    return all(
        batch.dtype.kind in "biu" and batch.min() >= 0 and int(batch.max()) < _MAX_INFERRED_ACTIONS
        for batch in batches
    )


def _discrete_space(batches: list[np.ndarray], shape: tuple[int, ...]) -> spaces.Space:
    if np.prod(shape) == 1:
        return spaces.Discrete(max(int(batch.max()) for batch in batches) + 1)
    highest = [batch.max(axis=0) for batch in batches if batch.shape[1:] == shape]
    return spaces.MultiDiscrete(np.max(highest, axis=0).astype(np.int64) + 1)
