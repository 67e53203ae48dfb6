"""Guess each column's type, from its own cells and the file's dialect."""

import re
from contextlib import suppress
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
_NEGATIVE = r"^\([$€£]?[\d.]*(,\d{3})*\.?\d*\)$"
_PRINTED = vectors.BRACKETED + r"[^\p{L}]*(\d|array|np\.|True|False|['\"])"
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def guess_types(draft: Draft, options: Options) -> dict[str, str]:
    """Read every column. Returns the ambiguities about some, to be raised if they are used."""
    table, ambiguities, form = draft.table, {}, options.stated.get("date_format")
    texts = {name: cells for name, cells in table.columns.items() if isinstance(cells, pa.Array)}
    samples = {name: sample_of(cells) for name, cells in texts.items()}
    witnesses = options.named("observations", table.columns) or samples
    marks = decimals.marks_in([samples[name] for name in witnesses if name in samples])
    timed, separator = options.named("time", table.columns), table.dialect.get("separator", "")
    for name, spec in draft.schema.columns.items():
        try:
            is_time = name in timed or names.plain(name) in names.TIME
            if form and is_time and _fits(table.columns[name], form):
                spec.type, spec.format = "date", form
            elif name in texts and spec.type != "category":
                _guess_text(texts[name], samples[name], spec, form)
            if name in texts and spec.type == "number" and "decimal" not in options.stated:
                ambiguities[name] = decimals.guess_mark(texts[name], spec, separator, marks)
            column = read_column(table, name, spec, options)
        except ValueError as error:  # pandas and Arrow word some of their own
            column = Column("unreadable", np.zeros(len(table)), remark=str(error))
        if column.kind == "unreadable" and "with no number" in column.remark:
            filled = without(texts[name], numbers.MISSING_NUMBERS).drop_null()
            if len(filled.unique()) <= _FEW_LABELS:
                spec.type = "category"
                column = read_column(table, name, spec, options)
        if column.kind == "number":
            spec.type = "array" if column.is_array or spec.type == "array" else "number"
        elif column.kind != "text":
            spec.type = column.kind
        column.remark = column.remark or spec.reason
        column.name, column.spec, draft.columns[name] = name, spec, column
    return ambiguities


def refine_types(draft: Draft, options: Options) -> None:
    """What depends on the role: codes for no reading, and whether actions are discrete."""
    changed = []
    if "missing" not in draft.settled and not draft.having("next"):
        for column in draft.having("observation"):
            if codes := _missing_codes(column):
                column.spec.missing = codes
                changed.append(column)
    for column in draft.having("action", "observation", "unused"):
        # Any column of few whole numbers is typed so, for the user who makes it an action.
        is_action = "action" in column.spec.roles
        if column.kind != "number" or (column.is_array and not is_action) or not column.known.any():
            continue
        if (kind := _as_action(draft, column)) == "discrete":
            column.spec.format = "array" if column.spec.type == "array" else column.spec.format
            column.spec.type = kind
        elif kind == "category" and is_action:
            column.spec.type = kind
            changed.append(column)
    for column in changed:
        draft.columns[column.name] = read_column(draft.table, column.name, column.spec, options)


def _as_action(draft: Draft, column: Column) -> Literal["number", "discrete", "category"]:
    """A few consecutive whole numbers are discrete, as in Gymnasium. So are ids, however many."""
    if np.any(np.modf(column.values[:100].astype(float))[0] > 0) or not column.is_whole:
        return "number"
    is_label = bool({*names.words(column.name)} & {"id", "arm", "item", "choice", "index", "idx"})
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
    sample = sample_of(cells := without(cells, [*numbers.MISSING_NUMBERS, *spec.missing]))
    if not len(sample):
        return
    is_printed = matches(sample, vectors.BRACKETED) & ~matches(sample, _NEGATIVE)
    if matches(sample, _PRINTED).any() and is_printed.mean() > MOST_STRAYS:
        spec.type = "category"
        with suppress(InputError):
            if np.isnan(vectors.read_printed(sample, str)).any(axis=1).all():
                return
        spec.type = "array"
        return
    trial = np.fmin(*(numbers.read_numbers(sample, mark) for mark in ".,"))
    # Many different numbers among a few repeated words are still measurements.
    n_words = len(pc.filter(sample, np.isnan(trial)).unique())
    n_numbers = len(np.unique(trial[~np.isnan(trial)]))
    if np.isnan(trial).mean() < 0.5 or n_numbers > _FEW_LABELS + n_words:
        return
    if form and _fits(sample, form):
        spec.type, spec.format = "date", form
        return
    found = dates.readings(sample) if matches(sample, r"\d").mean() > 0.5 else {}
    if not found or next(iter(found.values())).known.mean() <= 0.5:
        spec.type = "array" if matches(sample, vectors.BARE).mean() > 0.9 else "category"
        return
    spec.format = next(iter(found))
    if len(found) > 1:
        spec.format = _most_regular(cells, [*map(str, found)])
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
    low, high = np.nanmin(column.values), np.nanmax(column.values)
    digits = len(f"{low:.0f}")
    if digits in _PACKED and 1700 <= low / 10 ** (digits - 4) < 2100 and column.is_whole:
        known = column.values[column.known]
        first_then_all = (known[:200], np.unique(known))
        if all(dates.from_numbers(part, _PACKED[digits]).known.all() for part in first_then_all):
            return _PACKED[digits]
    return next((f for f, n in dates.PER_SECOND.items() if 6e8 < low / n <= high / n < 4e9), None)


def _missing_codes(column: Column) -> list[float]:
    """Instruments write -999 and the like for no reading. Such a value lies far from the rest."""
    codes, values = list[float](), column.values[column.known]
    for code in (values.min(), values.max()) if column.is_scalar_number and len(values) else ():
        if re.fullmatch(r"-99+(\.9+)?|9999+(\.9+)?|999\.9+", f"{code:.7g}"):
            rest = values[values != code]
            if len(np.unique(rest)) > 2 and np.abs(rest - code).min() > np.ptp(rest):
                codes, values = [*codes, float(code)], rest
    return codes
