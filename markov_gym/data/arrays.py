"""Read episodes that a user holds as arrays, dicts of arrays or lists of dicts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data.episode import Episode
from markov_gym.data.validation import check_width
from markov_gym.history.codec import SpaceCodec

_MAX_INFERRED_ACTIONS = 256


def read_episodes(
    observations: Sequence[Any],
    actions: Sequence[Any] | None,
    rewards: Sequence[Any] | None,
    terminated: Sequence[bool] | None,
    observation_space: spaces.Space | None,
    action_space: spaces.Space | None,
    encode: Callable[[Any], Any] | None,
) -> tuple[tuple[Episode, ...], SpaceCodec, SpaceCodec | None]:
    """The episodes, and the codecs of their observations and actions."""
    _check_counts(observations, actions=actions, rewards=rewards, terminated=terminated)
    if encode is not None:
        observations = [[np.ravel(encode(o)) for o in _values(e)] for e in observations]
        observation_space = None
    observed, observation_rows = _read(observations, observation_space, "obs")
    acted, action_rows = (None, None) if actions is None else _read(actions, action_space, "action")
    episodes = []
    for number, rows in enumerate(observation_rows):
        with _naming_episode(number, "rewards"):
            reward = None if rewards is None else np.array(rewards[number], np.float64).ravel()
        n_steps = max(len(rows) - 1, 0) if reward is None else len(reward)
        taken = np.empty((n_steps, 0)) if action_rows is None else action_rows[number]
        ended = terminated is not None and bool(terminated[number])
        episodes.append(Episode(rows, taken, reward, ended))
    return tuple(episodes), observed, acted


def _check_counts(observations: Sequence[Any], **others: Sequence[Any] | None) -> None:
    if isinstance(observations, Mapping) or (
        isinstance(observations, np.ndarray)
        and observations.dtype != object
        and observations.ndim < 3
    ):
        raise ValueError(
            "observations must be a list with one array per episode. For a single episode, pass "
            "[observations]; for one episode per row, pass list(observations)."
        )
    if not len(observations):
        raise ValueError("observations is empty. Pass one array per episode.")
    for name, values in others.items():
        if values is not None and (np.isscalar(values) or len(values) != len(observations)):
            count = 1 if np.isscalar(values) else len(values)
            raise ValueError(
                f"observations has {len(observations)} episode(s) but {name} has {count}. "
                "Pass one entry per episode in each."
            )
    flags = others["terminated"]
    for number, flag in enumerate(() if flags is None else flags):
        if np.ndim(flag) or flag not in (0, 1):
            raise ValueError(
                f"Episode {number}: terminated is {flag!r}. Pass one True or False per episode."
            )


@contextmanager
def _naming_episode(number: int, what: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Episode {number}: cannot read its {what} ({str(error).rstrip('.')}). "
            "Pass one array of numbers per episode, with the same variables at every step."
        ) from error


def _read(
    episodes: Sequence[Any], space: spaces.Space | None, name: str
) -> tuple[SpaceCodec, list[np.ndarray]]:
    what = "observations" if name == "obs" else "actions"
    batches = []
    for number, values in enumerate(episodes):
        with _naming_episode(number, what):
            batches.append(_batch(values, space))
    if space is None:
        space = _infer_space(batches, categories_allowed=name == "action")
    codec = SpaceCodec(space, name)
    if name == "obs":
        check_width(codec.size)
    rows = []
    for number, batch in enumerate(batches):
        with _naming_episode(number, what):
            rows.append(codec.to_rows(batch, len(codec.leaves[0].pick(batch))))
    return codec, rows


def _values(episode: Any) -> Sequence[Any]:
    """An episode's values one by one, whether it is a sequence or a dict of arrays."""
    if not isinstance(episode, Mapping):
        return episode
    columns = [_values(column) for column in episode.values()]
    return [dict(zip(episode, step, strict=True)) for step in zip(*columns, strict=True)]


def _batch(values: Any, space: spaces.Space | None) -> Any:
    """An episode's values as containers of arrays. A tuple for a Tuple space already is one."""
    if hasattr(values, "columns"):  # a DataFrame
        return np.asarray(values, dtype=np.float64)
    if not isinstance(values, Mapping) and isinstance(next(iter(values), None), Mapping):
        values = {key: [step.get(key) for step in values] for key in values[0]}
    if isinstance(values, Mapping):
        known = space.spaces if isinstance(space, spaces.Dict) else {}
        return {key: _batch(part, known.get(key)) for key, part in values.items()}
    if isinstance(space, spaces.Tuple):
        parts = values if isinstance(values, tuple) else zip(*values, strict=True)
        return tuple(_batch(part, s) for part, s in zip(parts, space.spaces, strict=True))
    array = np.asarray(values)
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
