"""Guess each column's type, from its own cells and the file's dialect."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs import names
from markov_gym.logs.cells import dates, numbers, vectors
from markov_gym.logs.cells.column import Column
from markov_gym.logs.cells.numbers import matches, sample_of
from markov_gym.logs.cells.reading import MOST_STRAYS, read_column, without
from markov_gym.logs.cells.spacing import GAP_FACTOR, usual_step
from markov_gym.logs.guessing import decimals
from markov_gym.logs.guessing.draft import Draft
from markov_gym.logs.limits import MAX_CATEGORIES
from markov_gym.logs.options import Options
from markov_gym.logs.schema import ColumnSchema
from markov_gym.logs.wording import option
from markov_gym.support.errors import InputError

_FEW_LABELS = 12
_MOST_AMOUNTS = 32
_LABEL_WORDS = {"id", "arm", "item", "choice", "index", "idx"}
_NEGATIVE = r"^\([$€£]?[\d.]*(,\d{3})*\.?\d*\)$"
_PRINTED = vectors.BRACKETED + r"[^\p{L}]*(\d|array|np\.|True|False|['\"])"
# The years 1989 and 2096, in seconds since 1970.
_EARLIEST_UNIX_TIME = 6e8
_LATEST_UNIX_TIME = 4e9
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def guess_types(draft: Draft, options: Options) -> dict[str, str]:
    """Read every column. Returns the ambiguities about some, to be raised if they are used."""
    table = draft.table
    texts = {name: cells for name, cells in table.columns.items() if isinstance(cells, pa.Array)}
    samples = {name: sample_of(cells) for name, cells in texts.items()}
    observed = options.named("observations", table.columns) or samples
    marks = decimals.marks_in([samples[name] for name in observed if name in samples])
    time_names = options.named("time", table.columns)
    date_format = options.stated.get("date_format")
    separator = table.dialect.get("separator", "")
    ambiguities = {}
    for name, spec in draft.schema.columns.items():
        try:
            is_time = name in time_names or names.plain(name) in names.TIME
            if date_format and is_time and _fits(table.columns[name], date_format):
                spec.type = "date"
                spec.format = date_format
            elif name in texts and spec.type != "category":
                _guess_text(texts[name], samples[name], spec, date_format)
            if name in texts and spec.type == "number" and "decimal" not in options.stated:
                ambiguities[name] = decimals.guess_mark(texts[name], spec, separator, marks)
            column = read_column(table, name, spec, options)
        except ValueError as error:  # pandas and Arrow word some of their own
            column = Column("unreadable", np.zeros(len(table)), remark=str(error))
        has_many_words = column.kind == "unreadable" and "with no number" in column.remark
        if has_many_words and _has_few_labels(texts[name]):
            spec.type = "category"
            column = read_column(table, name, spec, options)
        _enter(draft, name, column)
    return ambiguities


def _has_few_labels(cells: pa.Array) -> bool:
    return len(without(cells, numbers.MISSING_NUMBERS).drop_null().unique()) <= _FEW_LABELS


def _enter(draft: Draft, name: str, column: Column) -> None:
    """Add a column to the draft, and let the schema say what its cells turned out to be."""
    spec = draft.schema.columns[name]
    if column.kind == "number":
        spec.type = "array" if column.is_array or spec.type == "array" else "number"
    elif column.kind != "text":
        spec.type = column.kind
    column.remark = column.remark or spec.reason
    column.name = name
    column.spec = spec
    draft.columns[name] = column


def refine_types(draft: Draft, options: Options) -> None:
    """What depends on the role: codes for no reading, and whether actions are discrete."""
    changed = []
    if "missing" not in draft.settled and not draft.having("next"):
        for column in draft.having("observation"):
            codes = _missing_codes(column)
            if codes:
                column.spec.missing = codes
                changed.append(column)
    for column in draft.having("action", "observation", "unused"):
        # Any column of few whole numbers is typed so, for the user who makes it an action.
        is_action = "action" in column.spec.roles
        if column.kind != "number" or (column.is_array and not is_action) or not column.known.any():
            continue
        kind = _type_as_action(draft, column)
        if kind == "discrete":
            if column.spec.type == "array":
                column.spec.format = "array"
            column.spec.type = kind
        elif kind == "category" and is_action:
            column.spec.type = kind
            changed.append(column)
    for column in changed:
        draft.columns[column.name] = read_column(draft.table, column.name, column.spec, options)


def _type_as_action(draft: Draft, column: Column) -> Literal["number", "discrete", "category"]:
    """A few consecutive whole numbers are discrete, as in Gymnasium. So are ids, however many."""
    first_fractions, _ = np.modf(column.values[:100].astype(float))  # quicker than is_whole
    if np.any(first_fractions > 0) or not column.is_whole:
        return "number"
    is_label = bool(_LABEL_WORDS.intersection(names.words(column.name)))
    most = MAX_CATEGORIES if is_label or names.plain(column.name) in names.ACTION else _MOST_AMOUNTS
    rows = column.values[column.known].reshape(-1, column.width)
    levels = [np.unique(values).astype(np.float64) for values in rows.T]
    if all(seen[0] <= 1 and np.ptp(seen) < min(most, 2 * len(seen)) for seen in levels):
        return "discrete"
    if not column.is_array and is_label and len(levels[0]) <= most:
        return "category"
    is_gapless = _MOST_AMOUNTS <= np.ptp(levels[0]) < len(levels[0]) <= MAX_CATEGORIES
    if is_gapless and "action" in column.spec.roles and not column.is_array:
        draft.warn(
            f"The action {column.name!r} was read as an amount. If its {len(levels[0])} values "
            f"are labels, pass {option('categories', column.name)}."
        )
    return "number"


def _fits(cells: pa.Array | np.ndarray, form: str) -> bool:
    if isinstance(cells, pa.Array):
        return bool(dates.read_dates(sample_of(without(cells, [""])), form).known.mean() > 0.5)
    is_plain = cells.ndim == 1 and cells.dtype.kind in "iuf"
    return bool(is_plain and dates.from_numbers(cells[:200].astype(float), form).known.mean() > 0.5)


def _guess_text(cells: pa.Array, sample: pa.Array, spec: ColumnSchema, form: str | None) -> None:
    if numbers.read_plain(sample) is not None:
        return
    cells = without(cells, [*numbers.MISSING_NUMBERS, *spec.missing])
    sample = sample_of(cells)
    if not len(sample):
        return
    is_printed = matches(sample, vectors.BRACKETED) & ~matches(sample, _NEGATIVE)
    if matches(sample, _PRINTED).any() and is_printed.mean() > MOST_STRAYS:
        spec.type = "category" if _are_bracketed_labels(sample) else "array"
    elif _are_numbers(sample):
        return
    elif form and _fits(sample, form):
        spec.type = "date"
        spec.format = form
    else:
        _guess_dates_or_labels(cells, sample, spec, form)


def _are_bracketed_labels(sample: pa.Array) -> bool:
    try:
        return bool(np.isnan(vectors.read_printed(sample, str)).any(axis=1).all())
    except InputError:
        return False


def _are_numbers(sample: pa.Array) -> bool:
    values = np.fmin(numbers.read_numbers(sample, "."), numbers.read_numbers(sample, ","))
    is_word = np.isnan(values)
    # Many different numbers among a few repeated words are still measurements.
    n_words = len(pc.filter(sample, is_word).unique())
    n_numbers = len(np.unique(values[~is_word]))
    return bool(is_word.mean() < 0.5 or n_numbers > _FEW_LABELS + n_words)


def _guess_dates_or_labels(
    cells: pa.Array, sample: pa.Array, spec: ColumnSchema, form: str | None
) -> None:
    found = dates.readings(sample) if matches(sample, r"\d").mean() > 0.5 else {}
    if not found or next(iter(found.values())).known.mean() <= 0.5:
        spec.type = "array" if matches(sample, vectors.BARE).mean() > 0.9 else "category"
        return
    spec.format = next(iter(found))
    if len(found) > 1:
        spec.format = _most_regular(cells, list(map(str, found)))
        spec.reason = f"the dates were read as {spec.format!r}, which spaces them most evenly"
    spec.type = "date" if found[spec.format].kind == "date" else "clock"
    if form and spec.type == "date":
        raise InputError(
            f"{sample[0].as_py()!r} does not fit {option('date_format', form)}. "
            "Correct the format, or leave it out"
        )


def _most_regular(cells: pa.Array, forms: list[str]) -> str | None:
    """01/02 and 02/02 are a day or a month apart. The wrong order leaves a trail of gaps."""
    found = dates.readings(cells, forms)

    def gaps(form: str | None) -> int:
        steps = np.diff(np.unique(found[form].values[found[form].known]))
        return int(np.sum(steps > GAP_FACTOR * usual_step(steps)))

    best, *others = sorted(found, key=gaps)
    differing = [f for f in others if not np.array_equal(found[f].values, found[best].values, True)]
    if not differing or gaps(best) <= 0.5 * gaps(differing[0]):
        return best
    raise InputError(
        f"dates such as {cells.drop_null()[0].as_py()!r} may have the day or the month first. "
        f"Spell out the whole format, as in {option('date_format', '%d/%m/%Y %H:%M')}"
    )


def packed_format(column: Column) -> str | None:
    """The format of numbers that are like 20240131, or that count from 1970."""
    if not column.is_scalar_number or not column.known.any():
        return None
    low = np.nanmin(column.values)
    high = np.nanmax(column.values)
    n_digits = len(f"{low:.0f}")
    if n_digits in _PACKED and column.is_whole:
        first_year = low / 10 ** (n_digits - 4)
        known = column.values[column.known]
        form = _PACKED[n_digits]
        # Most columns fail on their first rows, which spares reading them all.
        may_fit = 1700 <= first_year < 2100 and dates.from_numbers(known[:200], form).known.all()
        if may_fit and dates.from_numbers(np.unique(known), form).known.all():
            return form
    for form, per_second in dates.PER_SECOND.items():
        if low / per_second > _EARLIEST_UNIX_TIME and high / per_second < _LATEST_UNIX_TIME:
            return form
    return None


def _missing_codes(column: Column) -> list[float]:
    """Instruments write -999 and the like for no reading. Such a value lies far from the rest."""
    values = column.values[column.known]
    if not (column.is_scalar_number and len(values)):
        return []
    codes = []
    for code in (values.min(), values.max()):
        if re.fullmatch(r"-99+(\.9+)?|9999+(\.9+)?|999\.9+", f"{code:.7g}"):
            rest = values[values != code]
            if len(np.unique(rest)) > 2 and np.abs(rest - code).min() > np.ptp(rest):
                codes.append(float(code))
                values = rest
    return codes
