"""pandas DataFrames and Series."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from markov_gym.logs.formats.nested import is_episode, nested_table, record_columns
from markov_gym.logs.tables.limits import check_size
from markov_gym.logs.tables.options import Options
from markov_gym.logs.tables.table import Table, distinct_names


def read_frame(frame: pd.DataFrame | pd.Series, options: Options) -> Table:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    check_size(*frame.shape)
    labelled = [*_index_columns(frame), *frame.items()]
    names = distinct_names(
        ".".join(filter(None, map(str, label))) if isinstance(label, tuple) else label
        for label, _ in labelled
    )
    columns: dict[str, Any] = {}
    for name, (_, series) in zip(names, labelled, strict=True):
        cells = _cells(series)
        if cells.dtype == object and any(isinstance(cell, Mapping) for cell in cells[:100]):
            columns.update(record_columns([{name: cell} for cell in cells]))
        else:
            columns[name] = cells
    if len(frame) and is_episode({name: cells[0] for name, cells in columns.items()}):
        rows = zip(*columns.values(), strict=True)
        return nested_table([dict(zip(columns, row, strict=True)) for row in rows], options)
    return Table(columns, has_header=not isinstance(frame.columns, pd.RangeIndex))


def _index_columns(frame: pd.DataFrame) -> Iterator[tuple[Any, pd.Series]]:
    """The index, unless it holds row numbers that are plain, or that sorting has mixed up."""
    index = frame.index
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        is_numbering = name is None and index.nlevels == 1 and values.dtype.kind in "iu"
        if is_numbering and (index.is_unique and not index.is_monotonic_increasing):
            continue
        if name in frame.columns or (is_numbering and index.equals(pd.RangeIndex(len(index)))):
            continue
        if name is None:
            name = "episode" if level < index.nlevels - 1 and values.dtype.kind != "M" else "index"
        yield name, pd.Series(values)


def _cells(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    return series.to_numpy(dtype=object)
