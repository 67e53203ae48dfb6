"""Sort the parts of an observation into variables, frames and text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from markov_gym.data.frames import Frame, FrameShrinker, Picture, check_memory
from markov_gym.data.validation import check_width
from markov_gym.history.codec import Leaf, SpaceCodec, is_text
from markov_gym.history.picture_shapes import is_picture
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

# An observation no wider than this keeps its pixels as variables, which FQI can use too.
MAX_VARIABLES_WITH_PIXELS = 512
MAX_TEXT_CATEGORIES = 64

Path = tuple[Any, ...]


class Stretch(NamedTuple):
    """Consecutive observations as they arrive: rows, and for each row a frame of each picture."""

    rows: np.ndarray
    frames: Sequence[tuple[Frame, ...]]


@dataclass(frozen=True)
class Observations:
    """The observations of every episode, in the forms that Episode and Trajectories hold."""

    rows: list[np.ndarray]
    frames: list[dict[str, np.ndarray]]
    fingerprints: list[dict[str, np.ndarray]]
    variables: tuple[Variable, ...]
    pictures: tuple[Picture, ...]
    space: spaces.Space
    notes: tuple[str, ...]


class ObservationReader:
    """Copies observations of ``space`` as they come. :meth:`finish` then settles what depends on
    all of them: the scale of each picture, and whether a text field is a category.
    """

    def __init__(self, space: spaces.Space) -> None:
        self._space = space
        self._codes: dict[Path, dict[str, int]] = {}
        codec = SpaceCodec(self._without_text(self._start_codes), "obs")
        is_wide = codec.size > MAX_VARIABLES_WITH_PIXELS
        drawn = [leaf for leaf in codec.leaves if is_wide and is_picture(leaf.space)]
        self._shrinkers = [(leaf, FrameShrinker(leaf.name, leaf.shape)) for leaf in drawn]
        self._leaves = [leaf for leaf in codec.leaves if leaf not in drawn]
        self.n_variables = sum(leaf.size for leaf in self._leaves)
        check_width(self.n_variables)
        sizes = [shrinker.bytes_per_frame for _, shrinker in self._shrinkers]
        self._limited_bytes = 8 * self.n_variables + sum(sizes) if is_wide else 0

    def check_room(self, n_observations: int) -> None:
        """Raise InputError if so many frames or wide vectors would take too much memory."""
        check_memory(n_observations, self._limited_bytes)

    def read_one(self, observation: Any) -> tuple[np.ndarray, tuple[Frame, ...]]:
        frames = tuple(
            shrinker.shrink(leaf.pick(observation)) for leaf, shrinker in self._shrinkers
        )
        return self._rows(observation, 1)[0], frames

    def length(self, batch: Any) -> int:
        leaves = self._leaves or [leaf for leaf, _ in self._shrinkers]
        return len(leaves[0].pick(batch))

    def read(self, batch: Any, n: int) -> Stretch:
        """``n`` observations batched as vector environments do: containers of arrays."""
        columns = [list(map(s.shrink, leaf.pick(batch))) for leaf, s in self._shrinkers]
        for (leaf, _), frames in zip(self._shrinkers, columns, strict=True):
            if len(frames) != n:
                raise InputError(f"{leaf.name} has {len(frames)} frames for {n} observations")
        return Stretch(self._rows(batch, n), list(zip(*columns, strict=True)))

    def finish(self, stretches: Sequence[Stretch]) -> Observations:
        """One stretch for each episode. The reader can go on afterwards."""
        rows = [stretch.rows for stretch in stretches]
        variables = [variable for leaf in self._leaves for variable in leaf.variables()]
        text_spaces: dict[Path, spaces.Space | None] = {}
        notes = []
        for leaf, column in reversed(list(self._text_columns())):
            codes = self._codes[leaf.path]
            if len(codes) > MAX_TEXT_CATEGORIES:
                rows = [np.delete(part, column, axis=1) for part in rows]
                del variables[column]
                text_spaces[leaf.path] = None
                notes.append(
                    f"The text {leaf.name!r} is left out: it has more than {MAX_TEXT_CATEGORIES} "
                    "distinct values. What it tells the agent can pass for memory."
                )
            else:
                rows = [_sorted_codes(part, column, codes) for part in rows]
                variables[column] = Variable(leaf.name, len(codes), labels=tuple(sorted(codes)))
                text_spaces[leaf.path] = spaces.Discrete(max(len(codes), 1))
        if not (variables or self._shrinkers):
            raise InputError(f"{notes[0]} Nothing else is observed. Pass encode=.")
        frames: list[dict[str, np.ndarray]] = [{} for _ in stretches]
        fingerprints: list[dict[str, np.ndarray]] = [{} for _ in stretches]
        for position, (leaf, shrinker) in enumerate(self._shrinkers):
            for number, stretch in enumerate(stretches):
                stacked = shrinker.stack([step[position] for step in stretch.frames])
                frames[number][leaf.name], fingerprints[number][leaf.name] = stacked
            notes += shrinker.notes
        pictures = tuple(shrinker.picture for _, shrinker in self._shrinkers)
        space = self._without_text(text_spaces.__getitem__)
        return Observations(
            rows, frames, fingerprints, tuple(variables), pictures, space, tuple(notes)
        )

    def _rows(self, batch: Any, n: int) -> np.ndarray:
        parts = [
            self._text_rows(leaf, batch, n)
            if leaf.path in self._codes
            else leaf.to_rows(leaf.pick(batch), n)
            for leaf in self._leaves
        ]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((n, 0)), *parts], axis=1)

    def _text_rows(self, leaf: Leaf, batch: Any, n: int) -> np.ndarray:
        codes = self._codes[leaf.path]
        if len(codes) > MAX_TEXT_CATEGORIES:
            return np.zeros((n, 1))
        texts = np.ravel(leaf.pick(batch)).astype(str).tolist()
        if len(texts) != n:
            raise InputError(f"{leaf.name} has {len(texts)} texts for {n} observation(s).")
        return np.array([codes.setdefault(text, len(codes)) for text in texts], float).reshape(n, 1)

    def _text_columns(self) -> Iterator[tuple[Leaf, int]]:
        column = 0
        for leaf in self._leaves:
            if leaf.path in self._codes:
                yield leaf, column
            column += leaf.size

    def _start_codes(self, path: Path) -> spaces.Space:
        self._codes[path] = {}
        return spaces.Discrete(1)

    def _without_text(self, substitute: Callable[[Path], spaces.Space | None]) -> spaces.Space:
        space = _replace_text(self._space, (), substitute)
        assert space is not None
        return space


def _replace_text(
    space: spaces.Space, path: Path, substitute: Callable[[Path], spaces.Space | None]
) -> spaces.Space | None:
    """``space`` with each text field replaced, or removed where its substitute is None."""
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        return substitute(path) if is_text(space) else space
    old: dict[Any, spaces.Space]
    old = dict(space.spaces if isinstance(space, spaces.Dict) else enumerate(space.spaces))
    new = {key: _replace_text(part, (*path, key), substitute) for key, part in old.items()}
    if all(new[key] is part for key, part in old.items()):
        return space
    kept = {key: part for key, part in new.items() if part is not None}
    if isinstance(space, spaces.Dict):
        return spaces.Dict(list(kept.items()))
    return spaces.Tuple(kept.values())


def _sorted_codes(rows: np.ndarray, column: int, codes: dict[str, int]) -> np.ndarray:
    """Codes follow the order of arrival; categories follow the alphabet."""
    ranks = {text: rank for rank, text in enumerate(sorted(codes))}
    rows = rows.copy()
    rows[:, column] = np.array([ranks[text] for text in codes])[rows[:, column].astype(np.intp)]
    return rows
