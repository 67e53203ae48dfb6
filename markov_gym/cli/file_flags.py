"""The flags that say how to read a log. Each is a keyword of ``load``."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Annotated, Any

from markov_gym.cli.help import flag
from markov_gym.support.errors import InputError

_FLAGS: dict[str, tuple[Any, str, str]] = {
    "episode": (str, "A,B", "The columns that identify an episode."),
    "time": (str, "A,B", "The columns that order the rows."),
    "observations": (str, "A,B", "The columns to test."),
    "actions": (str, "A,B", "The action columns."),
    "reward": (str, "COLUMN", "The reward."),
    "terminated": (str, "COLUMN", "True at a terminal step."),
    "truncated": (str, "COLUMN", "True where an episode was cut."),
    "categories": (str, "A,B", "Columns whose values are labels, not numbers."),
    "lagged": (str, "A,B", "Actions or rewards of the step that led to their row."),
    "where": (list[str], "COLUMN=VALUE", "Keep only such rows. Repeatable; '' keeps all."),
    "max_gap": (str, "LENGTH", "The longest wait that is no gap, such as 15min."),
    "missing": (str, "TEXT", "More words or numbers for no value, with commas between."),
    "sheet": (str, "NAME", "The workbook's sheet."),
    "header": (int, "LINE", "The line of column names; 0 for none."),
    "separator": (str, "TEXT", "A character, tab or space."),
    "decimal": (str, "MARK", "The decimal mark."),
    "date_format": (str, "FORMAT", "Such as %d/%m/%Y."),
    "encoding": (str, "NAME", "Such as cp1250."),
    "axes": (str, "AXES", "The arrays' leading axes: step, step,episode or episode,step."),
}


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the flags that ``command`` takes as ``**file_flags``."""
    own = [p for p in signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
    added = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, flag("File", text, metavar=metavar)],
        )
        for name, (kind, metavar, text) in _FLAGS.items()
    ]
    # Sorting is stable: they follow the positional parameters, and lead the keyword-only ones.
    parameters = sorted([*added, *own], key=lambda parameter: parameter.kind)
    command.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


def load_options(file_flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user passed, as ``load`` takes them."""
    options = {name: value for name, value in file_flags.items() if value is not None}
    if "where" in options:
        options["where"] = _conditions(options["where"])
    return options


def _conditions(texts: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in filter(None, texts):
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, such as type=EGV, got {text!r}.")
        where.setdefault(column.strip(), []).append(value.strip())
    return where
