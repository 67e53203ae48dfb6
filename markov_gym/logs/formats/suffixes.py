"""The endings by which a name is taken for a data file's."""

DATA_SUFFIXES = frozenset(
    (
        *(".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".log"),
        *(".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".feather", ".arrow"),
        *(".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".npz", ".npy", ".h5", ".hdf5", ".hdf"),
        *(".gz", ".bz2", ".xz", ".zip"),
    )
)
