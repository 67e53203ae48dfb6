"""Open a log, in whatever form it was saved: guess its schema, and apply one."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from markov_gym.data.trajectories import Trajectories
from markov_gym.logs.applying.narrowing import narrowed, schema_of
from markov_gym.logs.layouts import minari
from markov_gym.logs.limits import SIZE_REMEDY
from markov_gym.logs.names import DATA_SUFFIXES
from markov_gym.logs.options import Options
from markov_gym.logs.schema import STEP_ROLES, Dialect, Schema
from markov_gym.support.archive import is_archive
from markov_gym.support.errors import InputError, InputTypeError

Columns = str | Iterable[str] | None


def load(
    source: Any,
    *,
    schema: Schema | str | os.PathLike[str] | None = None,
    episode: Columns = None,
    time: Columns = None,
    observations: Columns = None,
    actions: Columns = None,
    reward: str | None = None,
    terminated: str | None = None,
    truncated: str | None = None,
    context: Columns = None,
    categories: Columns = None,
    lagged: Columns = None,
    where: Mapping[str, Any] | None = None,
    encode: Callable[[Any], Any] | None = None,
    max_gap: float | str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    sheet: str | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    axes: str | None = None,
) -> Trajectories:
    """Read logged steps: :func:`guess_schema` unless a schema is given, and then apply it.

    A row holds an observation, the action taken after it, and the reward that followed. Each
    option overrides the guess or the schema; ``""`` says there is no such column. Names match in
    any letter case. ``"obs"`` or ``"obs_*"`` takes a whole family of columns, and ``"obs[2]"`` one
    entry of a vector.

    Args:
        source: A file (delimited text, JSON, Excel, Parquet, NPZ, HDF5, MATLAB, or one written by
            ``Trajectories.save``), a folder of like files, a zarr store, a Minari data set or its
            local id, a DataFrame, or a dict of arrays.
        schema: A :class:`Schema`, or the path of a saved one.
        episode: The column, or columns, that identify an episode.
        time: The column that orders the rows, or several such as a date and a time of day.
        observations, actions, reward: The columns of a step. Observations are what is tested.
        terminated, truncated: Columns that are true at a terminal step, and at a cut episode's end.
        context: Columns to condition on but not test. ``"hour"``, ``"weekday"`` and ``"month"``
            are computed from the time if there is no such column.
        categories: Columns whose values are labels, even if they look like numbers.
        lagged: Action or reward columns that belong to the step that led to their row.
        where: Keep the rows with these values, such as ``{"Event Type": "EGV"}``.
        encode: Maps each observation to the short vector that is kept in its place.
        max_gap: The longest wait between rows that is no gap, such as ``"15min"``.
        missing: Further words or numbers that stand for a missing value.
        sheet: The name of the workbook's sheet to read.
        header: The line that holds the column names, counting from 1; 0 if there is none.
        separator: The character between fields, or ``"tab"`` or ``"space"``.
        decimal, date_format, encoding: Such as ``","``, ``"%d/%m/%Y %H:%M"`` and ``"cp1250"``.
        axes: The arrays' leading axes: ``"step"``, ``"step,episode"`` or ``"episode,step"``.

    Returns:
        The episodes. Their ``notes`` say how the log was read, and what was set aside.

    Raises:
        InputError: The log is damaged or ambiguous, or does not fit an option or the schema.
        FileNotFoundError: There is no such file or local data set.

    >>> import markov_gym as mg
    >>> log = {"run": [1, 1, 1, 2, 2], "level": [5.1, 4.2, 6.3, 5.5, 5.0], "dose": [0, 2, 1, 1, 0]}
    >>> mg.load(log, actions="dose")
    Trajectories(2 episode(s), 5 step(s), 1 observation and 1 action variables)
    """
    keywords = dict(locals())  # the arguments, while they are the only local names
    del keywords["source"], keywords["schema"]
    if not isinstance(schema, Schema | str | os.PathLike | None):
        raise InputTypeError(f"schema is {schema!r}. Pass a Schema, or the path of a saved one.")
    schema = Schema.load(schema) if isinstance(schema, str | os.PathLike) else deepcopy(schema)
    options = Options.of(keywords, schema.file if schema else Dialect())
    with _refusing_lack_of_memory(), _opened(source, options, schema) as found:
        if isinstance(found, Trajectories):
            return narrowed(found, schema_of(found, options, schema))
        from markov_gym.logs.applying.entries import with_named_entries
        from markov_gym.logs.applying.episodes import apply_schema, read_log
        from markov_gym.logs.guessing.guess import guess

        table, options = with_named_entries(found, options, schema)
        log = guess(table, options) if schema is None else read_log(table, schema, options)
        try:
            return apply_schema(log, options)
        finally:  # a doubtful guess may be the cause of a refusal too
            _warn(log.table.warnings)


def guess_schema(source: Any, **options: Any) -> Schema:
    """Guess how to read a log. It takes the sources and the options that :func:`load` takes.

    Returns:
        The guess, with its reasons. One that rests on weak evidence also raises a warning.

    Raises:
        InputError: The log is damaged, or too ambiguous to guess; the message names the option.

    >>> import markov_gym as mg
    >>> schema = mg.guess_schema({"day": [1, 2, 3], "level": [5.1, 4.2, 6.3], "dose": [0, 2, 1]})
    >>> schema.having("observation"), schema.having("time")
    (['level', 'dose'], ['day'])
    """
    from markov_gym.logs.applying.entries import with_named_entries
    from markov_gym.logs.guessing.guess import guess

    request = Options.of(options, Dialect())
    with _refusing_lack_of_memory(), _opened(source, request, None) as found:
        if isinstance(found, Trajectories):
            return schema_of(found, request, None)
        table, request = with_named_entries(found, request, None)
        log = guess(table, request)
    _warn(log.table.warnings)
    return log.schema


def is_data_source(target: str) -> bool:
    """Whether ``target`` names logged data, present or not, rather than an environment."""
    path = _expanded(target)
    with suppress(OSError, ValueError):
        if path.is_file() or minari.find_dataset(target, path):
            return True
        # A folder of results is often named after its environment.
        if minari.VERSIONED_ID.fullmatch(target) and not target.startswith("."):
            return False
        if target and path.exists():
            return True
    is_path = re.match(r"\.{0,2}[/\\]|~|[A-Za-z]:[/\\]|\w+://", target) or target.endswith("/")
    return bool(is_path) or path.suffix.lower() in DATA_SUFFIXES | {".pkl", ".pickle", ".xml"}


def _expanded(target: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(target))  # noqa: PTH111 (Path.expanduser can raise)


def _warn(doubts: list[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, stacklevel=3)


@contextmanager
def _refusing_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise InputError(
            f"The log needs more memory than this machine's limit allows. {SIZE_REMEDY}"
        ) from error


@contextmanager
def _opened(source: Any, options: Options, schema: Schema | None) -> Iterator[Any]:
    """A Table, or Trajectories for data that has its episodes. Refusals get the file's name."""
    # The readers import pandas, Arrow and h5py, which is_data_source should not wait for.
    from markov_gym.logs import sources

    wanted = options.stated.get("observations") or (schema and schema.having(*STEP_ROLES))
    reading = replace(options, stated=options.stated | {"observations": wanted or None})
    if isinstance(source, Trajectories):
        yield source.encoded(options.encode) if options.encode else source
    elif hasattr(source, "iterate_episodes"):
        yield minari.read_dataset(source, reading)
    elif not isinstance(source, str | os.PathLike):
        yield replace(sources.read_object(source, reading), source=type(source).__name__)
    elif is_archive(_expanded(source)):
        data = Trajectories.load(_expanded(source))
        data = replace(data, source=data.source or _expanded(source).name)
        yield data.encoded(options.encode) if options.encode else data
    else:
        target = os.fspath(source)
        path = _expanded(source)
        try:
            folder = minari.find_dataset(target, path)
            if folder:
                yield minari.read_dataset(minari.open_dataset(folder), reading)
            else:
                _check_exists(target, path)
                yield replace(sources.read_path(path, reading), source=path.resolve().name)
        except InputError as error:
            raise InputError(f"{target}: {error}") from error


def _check_exists(target: str, path: Path) -> None:
    if target and path.exists():
        return
    if "://" in target:
        raise FileNotFoundError(f"{target} is an address. Download the file, and pass its path.")
    if minari.VERSIONED_ID.fullmatch(target):
        raise FileNotFoundError(
            f"There is no file or local Minari data set {target!r}. Fetch a data set with "
            f"'minari download {target}'; for an environment, use markov_gym.collect."
        )
    raise FileNotFoundError(f"There is no file {target!r}. Check the path.")
