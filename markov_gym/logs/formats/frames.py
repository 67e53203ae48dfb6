"""pandas DataFrames and Series, and the files that Arrow reads into them."""

from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from markov_gym.logs.formats.nested import is_episode, record_columns
from markov_gym.logs.limits import check_size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree, distinct_names


def read_parquet(file: IO[bytes], options: Options) -> Table | Tree:
    about = (parquet := pq.ParquetFile(file)).metadata
    groups = map(about.row_group, range(about.num_row_groups))
    n_values = sum(g.column(i).num_values for g in groups for i in range(about.num_columns))
    check_size(about.num_rows, about.num_columns, n_values)
    return read_frame(parquet.read(use_threads=False).to_pandas(use_threads=False))


def read_arrow(file: IO[bytes], options: Options) -> Table | Tree:
    is_stream, _ = file.read(6) != b"ARROW1", file.seek(0)
    return read_frame((pa.ipc.open_stream if is_stream else pa.ipc.open_file)(file).read_pandas())


def read_frame(frame: pd.DataFrame | pd.Series) -> Table | Tree:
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
        return Tree([dict(zip(columns, row, strict=True)) for row in rows])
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
