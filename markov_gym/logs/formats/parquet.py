"""Parquet, and Arrow's own files (Feather)."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from markov_gym.logs.formats.frames import read_frame
from markov_gym.logs.tables.limits import check_size
from markov_gym.logs.tables.options import Options
from markov_gym.logs.tables.table import Table


def read_parquet(file: BinaryIO, options: Options) -> Table:
    parquet = pq.ParquetFile(file)
    about = parquet.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    n_values = sum(g.column(i).num_values for g in groups for i in range(about.num_columns))
    check_size(about.num_rows, about.num_columns, n_values)
    return read_frame(parquet.read(use_threads=False).to_pandas(use_threads=False), options)


def read_arrow(file: BinaryIO, options: Options) -> Table:
    is_stream = file.read(6) != b"ARROW1"
    file.seek(0)
    return read_frame(
        (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(file).read_pandas(), options
    )
