"""What every reader returns: named columns of cells, not yet interpreted."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from markov_gym.logs.limits import Size, check_size

# A folder of many files would otherwise bury the verdict under their notes.
_MOST_NOTES = 10


@dataclass(frozen=True)
class Deferred:
    """A column that is read only once the size of the whole log has been checked."""

    size: Size
    read: Callable[[], Any]

    def __len__(self) -> int:
        return self.size.n_rows


@dataclass(frozen=True)
class Unread:
    """Stands for a column that is in the source, and was not read."""

    reason: str
    is_picture: bool = False


PICKLED = Unread("pickled, and a pickle can run code")


@dataclass
class Table:
    """One row for each step.

    Attributes:
        columns: Arrow text, or NumPy arrays whose first axis is the row. Until :meth:`loaded`,
            they may be Deferred.
        row_numbers: The number that the user's editor shows for each row; default from 0.
        parts: For each row, the number of the file, sheet or stored episode it came from.
        parts_are: What the parts are, to complete "Episodes come from ...".
        parts_are_episodes: The source calls its parts episodes, so a flag within one may be no end.
        has_header: False when the column names are ours.
        damaged: The rows that were emptied because their fields did not fit the columns.
        dialect: The entries of a schema's ``file`` with which it was read.
        roles: For a known layout, the role of the columns that match each pattern.
        warnings: The guesses that rest on weak evidence.
        unread: The source's other columns.
        entry_names: For a column of vectors, the source's own name for each entry.
        after_gap: The rows that follow steps which the source no longer holds.
    """

    columns: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    row_word: str = "row"
    row_numbers: np.ndarray | None = None
    parts: np.ndarray | None = None
    parts_are: str = ""
    parts_are_episodes: bool = False
    part_names: Sequence[str] = ()
    has_header: bool = True
    damaged: np.ndarray | None = None
    dialect: dict[str, Any] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    source: str = ""
    unread: dict[str, Unread] = field(default_factory=dict)
    entry_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    after_gap: np.ndarray | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def size(self) -> Size:
        total = sum(map(_size_of, self.columns.values()), Size())
        return replace(total, n_rows=len(self))

    def loaded(self) -> "Table":
        """The table with every column read, unless that would pass a limit."""
        self.size.check()
        return replace(self, columns={name: _read(cells) for name, cells in self.columns.items()})

    def place(self, row: Any) -> str:
        """Where the user finds a row."""
        place = f"{self.row_word} {row if self.row_numbers is None else self.row_numbers[row]}"
        if self.part_names and self.parts is not None:
            return f"{place} of {self.part_names[self.parts[row]]!r}"
        return place

    def where(self, keep: np.ndarray) -> "Table":
        """The rows where the mask is true."""
        numbers = np.arange(len(self)) if self.row_numbers is None else self.row_numbers
        columns = {
            name: cells.filter(pa.array(keep)) if isinstance(cells, pa.Array) else cells[keep]
            for name, cells in self.columns.items()
        }
        return replace(
            self,
            columns=columns,
            row_numbers=numbers[keep],
            parts=None if self.parts is None else self.parts[keep],
            damaged=None if self.damaged is None else self.damaged[keep],
            after_gap=None if self.after_gap is None else self.after_gap[keep],
        )

    def laid_out(self, layout: str, roles: dict[str, str]) -> "Table":
        return replace(self, dialect=self.dialect | {"layout": layout}, roles=roles)


@dataclass
class Tree:
    """Nested lists and dicts, in which the steps are still to be found.

    Attributes:
        lines: For JSON Lines, the line on which each record starts.
        attributes: For HDF5, those of the file's root.
    """

    node: Any
    notes: list[str] = field(default_factory=list)
    lines: Sequence[int] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)


def distinct_names(names: Iterable[object]) -> list[str]:
    """Trimmed names, with one made up for each blank and a number added to each repeat."""
    result: dict[str, None] = {}
    for position, given in enumerate(names):
        base = " ".join(str(given).split()) or f"Unnamed: {position}"
        name = base
        copy = 1
        while name in result:
            copy += 1
            name = f"{base} ({copy})"
        result[name] = None
    return list(result)


def object_array(values: Sequence[Any]) -> np.ndarray:
    """One cell for each value, even when the values are lists of one length."""
    return np.fromiter(values, dtype=object, count=len(values))


def stacked_episodes(tables: Sequence[Table], parts_are: str) -> Table:
    """The tables one below another, where the source stores each as an episode."""
    return replace(stacked(tables, parts_are), parts_are_episodes=True)


def stacked(tables: Sequence[Table], parts_are: str, names: Sequence[str] = ()) -> Table:
    """The tables one below another. No episode runs from one into the next."""
    if len(tables) == 1:
        return tables[0]
    lengths = [len(table) for table in tables]
    column_names = dict.fromkeys(name for table in tables for name in table.columns)
    check_size(n_columns=len(column_names))
    sum((table.size for table in tables), Size()).check()
    parts, n_parts = _numbered_parts(tables)
    numbers = [np.arange(len(t)) if t.row_numbers is None else t.row_numbers for t in tables]
    return replace(
        tables[0],
        columns={
            name: _joined([t.columns.get(name) for t in tables], lengths) for name in column_names
        },
        notes=list(dict.fromkeys(note for table in tables for note in table.notes))[:_MOST_NOTES],
        row_numbers=np.concatenate(numbers) if names else None,
        parts=parts,
        parts_are=parts_are,
        part_names=[name for name, n in zip(names, n_parts, strict=False) for _ in range(n)],
        dialect=_shared_dialect(tables),
        warnings=[warning for table in tables for warning in table.warnings],
        damaged=_joined_masks([table.damaged for table in tables], lengths),
        after_gap=_joined_masks([table.after_gap for table in tables], lengths),
        unread={name: entry for table in tables for name, entry in table.unread.items()},
    )


def _numbered_parts(tables: Sequence[Table]) -> tuple[np.ndarray, list[int]]:
    """Each row's part, numbered on through the tables, and how many parts each table has."""
    parts = []
    n_parts = []
    n_before = 0
    for table in tables:
        own = np.zeros(len(table), np.int64) if table.parts is None else table.parts
        parts.append(own + n_before)
        n_parts.append(own.max(initial=0) + 1)
        n_before += n_parts[-1]
    return np.concatenate(parts), n_parts


def _shared_dialect(tables: Sequence[Table]) -> dict[str, Any]:
    return {
        key: value
        for key, value in tables[0].dialect.items()
        if all(table.dialect.get(key) == value for table in tables)
    }


def _size_of(cells: Any) -> Size:
    if isinstance(cells, Deferred):
        return cells.size
    return Size(len(cells), cells.size if isinstance(cells, np.ndarray) else len(cells))


def _read(cells: Any) -> Any:
    return cells.read() if isinstance(cells, Deferred) else cells


def _joined_masks(masks: list[np.ndarray | None], lengths: list[int]) -> np.ndarray:
    pairs = zip(masks, lengths, strict=True)
    return np.concatenate([np.zeros(n, bool) if mask is None else mask for mask, n in pairs])


def _joined(pieces: list[Any], lengths: list[int]) -> Any:
    """The pieces of one column, one below another. None is a piece with no values."""
    if any(isinstance(piece, Deferred) for piece in pieces):
        total = sum((_size_of(piece) for piece in pieces if piece is not None), Size())
        size = replace(total, n_rows=sum(lengths))
        return Deferred(size, lambda: _joined([_read(piece) for piece in pieces], lengths))
    if all(isinstance(piece, pa.Array) for piece in pieces):
        return pa.concat_arrays(pieces)
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        shapes = {piece.shape[1:] for piece in pieces}
        kinds = {piece.dtype.kind for piece in pieces}
        if len(shapes) == 1 and (len(kinds) == 1 or kinds <= set("biuf")):
            return np.concatenate(pieces)
    cells: list[Any] = []
    for piece, length in zip(pieces, lengths, strict=True):
        if piece is None:
            cells += [None] * length
        else:
            cells += piece.to_pylist() if isinstance(piece, pa.Array) else list(piece)
    return object_array(cells)
