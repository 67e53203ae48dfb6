"""pandas DataFrames and Series, and the files that Arrow reads into them."""

from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from markov_gym.logs.cells.pictures import COMPRESSED, holds_image_files
from markov_gym.logs.formats.named_arrays import column_of
from markov_gym.logs.formats.nested import is_episode, record_columns
from markov_gym.logs.limits import Size, check_size
from markov_gym.logs.options import Options
from markov_gym.logs.table import Table, Tree, Unread, distinct_names

_NOT_DECODED = Unread(COMPRESSED, is_picture=True)


def parquet_size(file: IO[bytes]) -> Size:
    about = pq.ParquetFile(file).metadata
    check_size(n_columns=about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    n_values = sum(g.column(i).num_values for g in groups for i in range(about.num_columns))
    return Size(about.num_rows, n_values)


def read_parquet(file: IO[bytes], options: Options) -> Table | Tree:
    parquet_size(file).check()
    parquet = pq.ParquetFile(file)
    schema = parquet.schema_arrow
    wanted = options.wanted(schema.names, "observations")
    images = [field.name for field in schema if _is_image(field.type) and field.name not in wanted]
    kept = [name for name in schema.names if name not in images] if images else None
    table = parquet.read(kept, use_threads=False, use_pandas_metadata=True)
    found = read_frame(table.to_pandas(use_threads=False), options)
    if isinstance(found, Table):
        found.unread |= dict.fromkeys(images, _NOT_DECODED)
    return found


def _is_image(kind: pa.DataType) -> bool:
    """Hugging Face's data sets store an image as its file's bytes and path."""
    return pa.types.is_struct(kind) and {field.name for field in kind} == {"bytes", "path"}


def arrow_size(file: IO[bytes]) -> Size:
    """Counted batch by batch, unpacking only one plain column and those that hold lists."""
    schema = _open_arrow(file).schema
    check_size(n_columns=len(schema))
    nested = [i for i, field in enumerate(schema) if pa.types.is_nested(field.type)]
    counted = nested or [0][: len(schema)]
    reader = _open_arrow(file, pa.ipc.IpcReadOptions(included_fields=counted))
    if isinstance(reader, pa.ipc.RecordBatchFileReader):
        reader = map(reader.get_batch, range(reader.num_record_batches))
    total = Size()
    for batch in reader:
        n_others = batch.num_rows * (len(schema) - len(counted))
        total += Size(batch.num_rows, n_others + sum(map(_count_values, batch.columns)))
        total.check()
    return total


def _count_values(cells: pa.Array) -> int:
    if pa.types.is_struct(cells.type):
        return sum(map(_count_values, cells.flatten()))
    is_list = pa.types.is_nested(cells.type) and hasattr(cells, "values")
    return _count_values(cells.values) if is_list else len(cells)


def _open_arrow(file: IO[bytes], options: pa.ipc.IpcReadOptions | None = None) -> Any:
    file.seek(0)
    is_stream = file.read(6) != b"ARROW1"
    file.seek(0)
    open_reader = pa.ipc.open_stream if is_stream else pa.ipc.open_file
    return open_reader(file, options=options)


def read_arrow(file: IO[bytes], options: Options) -> Table | Tree:
    arrow_size(file).check()
    return read_frame(_open_arrow(file).read_pandas(), options)


def read_frame(frame: pd.DataFrame | pd.Series, options: Options) -> Table | Tree:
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
    table = Table(columns, has_header=not isinstance(frame.columns, pd.RangeIndex))
    _settle_image_files(table, options)
    return table


def _settle_image_files(table: Table, options: Options) -> None:
    """Decode the columns of JPEG or PNG files that the user named, and leave out the others."""
    for column in [name for name, cells in table.columns.items() if holds_image_files(cells)]:
        name = column.removesuffix(".bytes")
        files = table.columns.pop(column)
        table.columns.pop(f"{name}.path", None)
        if name not in options.wanted([*table.columns, name], "observations"):
            table.unread[name] = _NOT_DECODED
        else:
            table.columns[name] = column_of(name, files, len(files), options)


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
