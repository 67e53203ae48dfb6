"""Open a log, in whatever form it was saved, as Trajectories."""

import io
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from markov_gym.data.trajectories import Trajectories
from markov_gym.logs.formats import minari_datasets
from markov_gym.logs.formats.suffixes import DATA_SUFFIXES
from markov_gym.logs.tables.narrowing import narrowed
from markov_gym.logs.tables.options import Options, option
from markov_gym.support.archive import is_archive
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

Columns = str | Iterable[str] | None


def load(
    source: Any,
    *,
    episode: Columns = None,
    time: Columns = None,
    observations: Columns = None,
    actions: Columns = None,
    reward: str | None = None,
    terminated: str | None = None,
    truncated: str | None = None,
    context: Columns = None,
    encode: Callable[[Any], Any] | None = None,
    max_gap: float | str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    sheet: str | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> Trajectories:
    """Read logged steps. The result's ``notes`` say how, and what was set aside.

    A row holds an observation, the action taken after it, and the reward that followed. Columns
    that you do not name are recognised by their names and values; ``""`` says there is none.
    Names match in any letter case, and ``"obs"`` or ``"obs_*"`` takes a whole family.

    Args:
        source: A file (delimited text, JSON, Excel, Parquet, NPZ, HDF5, or one written by
            ``Trajectories.save``), a folder of like files, a Minari data set or its local id, a
            DataFrame, or a dict of arrays.
        episode: The column, or columns, that identify an episode.
        time: The column that orders the rows, or several such as a date and a time of day.
        observations: The columns to test.
        actions: The action columns.
        reward: The reward column.
        terminated: A column that is true where a step reached a terminal state.
        truncated: A column that is true where an episode was cut short.
        context: Columns to condition on but not test. ``"hour"``, ``"weekday"`` and ``"month"``
            are computed from the time if there is no such column.
        encode: Maps each observation to a short vector, for images and other wide ones.
        max_gap: The longest wait between rows that is no gap, such as ``"15min"``. Default: one
            and a half times the usual wait.
        missing: Further words or numbers that stand for a missing value.
        sheet: The name of the workbook's sheet to read.
        header: The line that holds the column names, counting from 1; 0 if there is none.
        separator: The character between fields, or ``"tab"`` or ``"space"``.
        decimal: ``"."`` or ``","``.
        date_format: A ``strptime`` format, such as ``"%d/%m/%Y %H:%M"``.
        encoding: The text's encoding, such as ``"cp1250"``.

    >>> data = load({"episode": [0, 0, 1, 1], "x": [0.1, 0.4, 0.2, 0.3]})
    >>> len(data), data.n_steps
    (2, 2)
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} is {decimal!r}. Pass '.' or ','.")
    if encode is not None and not callable(encode):
        raise InputTypeError(f"encode is {encode!r}. Pass a function of one observation.")
    options = Options(
        episode=_names(episode),
        time=_names(time),
        observations=_names(observations),
        actions=_names(actions),
        reward=_names(reward),
        terminated=_names(terminated),
        truncated=_names(truncated),
        context=_names(context),
        encode=encode,
        max_gap=max_gap if max_gap is None else str(max_gap),
        missing=_names(missing.split(",") if isinstance(missing, str) and missing else missing),
        sheet=sheet if sheet is None else str(sheet),
        header=header if header is None else whole_number(header, "header", minimum=0),
        separator=separator,
        decimal=decimal,
        date_format=date_format,
        encoding=encoding,
    )
    if isinstance(source, Trajectories):
        return narrowed(source, options)
    if hasattr(source, "iterate_episodes"):
        data = minari_datasets.read_minari(source, options)
        return narrowed(data, replace(options, encode=None))
    if not isinstance(source, str | os.PathLike):
        return _load_object(source, options)
    target = os.fspath(source)
    path = Path(target).expanduser()
    if is_archive(path):
        data = narrowed(Trajectories.load(path), options)
        return replace(data, source=data.source or path.name)
    try:
        if folder := minari_datasets.find_dataset(target):
            data = minari_datasets.read_minari(minari_datasets.open_dataset(folder), options)
            return narrowed(data, replace(options, encode=None))
        _check_exists(target, path)
        return _load_path(path, options)
    except ValueError as error:
        raise InputError(f"{target}: {error}") from error


def is_data_source(target: str) -> bool:
    """Whether ``target`` names logged data, present or not, rather than an environment."""
    path = Path(os.path.expanduser(target))  # noqa: PTH111 (Path.expanduser can raise)
    try:
        if path.is_file() or minari_datasets.find_dataset(target):
            return True
        # A folder of results is often named after its environment.
        if minari_datasets.VERSIONED_ID.fullmatch(target) and not target.startswith("."):
            return False
        if target and path.exists():
            return True
    except (OSError, RuntimeError, ValueError):
        pass
    is_path = re.match(r"\.{0,2}[/\\]|~|[A-Za-z]:[/\\]|\w+://", target) or target.endswith("/")
    return bool(is_path) or path.suffix.lower() in DATA_SUFFIXES | {".pkl", ".pickle", ".xml"}


def _names(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(str(name) for name in (given if several else [given]) if name != "")


def _check_exists(target: str, path: Path) -> None:
    if target and path.exists():
        return
    if "://" in target:
        raise FileNotFoundError(f"{target} is an address. Download the file, and pass its path.")
    if minari_datasets.VERSIONED_ID.fullmatch(target):
        raise FileNotFoundError(
            f"There is no file or local Minari data set {target!r}. Fetch a data set with "
            f"'minari download {target}'; for an environment, use markov_gym.collect."
        )
    raise FileNotFoundError(f"There is no file {target!r}. Check the path.")


# The readers import pandas, Arrow and h5py, which is_data_source should not wait for.


def _load_path(path: Path, options: Options) -> Trajectories:
    from markov_gym.logs.formats.files import read_path
    from markov_gym.logs.tables.interpretation import interpret

    return interpret(read_path(path, options), options, path.resolve().name)


def _load_object(source: Any, options: Options) -> Trajectories:
    import pandas as pd

    from markov_gym.logs.formats import files, frames, nested, npz
    from markov_gym.logs.tables.interpretation import interpret

    if isinstance(source, pd.DataFrame | pd.Series):
        table = frames.read_frame(source, options)
    elif isinstance(source, np.ndarray):
        table = npz.array_table(source, options)
    elif isinstance(source, Mapping) or (
        isinstance(source, list) and source and isinstance(source[0], Mapping)
    ):
        table = nested.nested_table(source, options)
    elif isinstance(source, io.IOBase):
        content = source.read()
        table = files.read_stream(
            io.BytesIO(content.encode() if isinstance(content, str) else content), options
        )
    else:
        raise InputTypeError(
            f"Cannot load a {type(source).__name__}. Pass a path, a pandas DataFrame or a dict of "
            "arrays; for a list of episodes, use Trajectories.from_episodes."
        )
    return interpret(table, options, type(source).__name__)
