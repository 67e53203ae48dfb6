"""Guess a column's decimal mark. Others have a say only where its own cells leave it open."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from markov_gym.logs.cells.numbers import BLANKS, grouped, matches, sample_of, tidied
from markov_gym.logs.cells.reading import without
from markov_gym.logs.schema import ColumnSchema
from markov_gym.logs.wording import option
from markov_gym.support.errors import InputError


def _proven(cells: pa.Array) -> list[str]:
    """The marks that some cell proves to be decimal: 1,5 and 1.234,5 do so, 1,234 does not."""
    found = []
    for mark, other in ((".", ","), (",", ".")):
        has_mark = matches(cells, rf"^[-+]?\d*\{mark}\d+([eE][-+]?\d+)?$")
        cannot_be_thousands = has_mark & ~matches(cells, f"^{grouped(mark)}$")
        other_marks_thousands = matches(cells, rf"^{grouped(other)}(\{mark}\d+|\{other}\d{{3}})$")
        if cannot_be_thousands.any() or other_marks_thousands.any():
            found.append(mark)
    return found


def marks_in(samples: Sequence[pa.Array]) -> list[str]:
    """The marks that these columns prove. A comma alone is listed once for each column."""
    marks = _proven(pa.concat_arrays(samples)) if samples else []
    if marks == [","]:
        return [mark for sample in samples for mark in _proven(sample)]
    return marks


def guess_mark(cells: pa.Array, spec: ColumnSchema, separator: str, others: list[str]) -> str:
    """Set the mark, and return the doubt about it, if there is one."""
    has_comma = matches(cells, ",").any()
    if not has_comma and "," not in others:
        return ""
    sample = tidied(sample_of(without(cells, BLANKS), 2_000))
    own_marks = _proven(sample)
    if own_marks:
        spec.decimal = "," if "," in own_marks else "."
        return ""

    mark = "," if has_comma else "."
    mark_of_separator = {";": ",", ",": "."}.get(separator)
    is_grouped = matches(sample, f"^{grouped(mark)}$")
    if not is_grouped.any():  # whole numbers, which a later export may give decimals
        has_point = pc.any(pc.match_substring(cells, ".")).as_py()
        spec.decimal = "," if _shared_mark(others) == "," and not has_point else "."
        return ""
    # Among 987 and 1,234, a decimal mark would now and then have had fewer digits after it.
    has_hundreds = matches(sample, r"^-?\d{3}$").any()
    if is_grouped.sum() >= 10 and has_hundreds and "," in (mark, mark_of_separator):
        spec.decimal = "." if has_comma else ","
        return ""

    example = sample[int(is_grouped.argmax())].as_py()
    return _guess_from_others(spec, example, mark_of_separator, others)


def _guess_from_others(
    spec: ColumnSchema, example: str, mark_of_separator: str | None, others: list[str]
) -> str:
    """For a column whose cells, such as 1,234, fit both readings. Returns the doubt."""
    has_comma = "," in example
    mark_of_others = _shared_mark(others)
    remedy = f"Pass {option('decimal', ',')} or {option('decimal', '.')}"
    if has_comma and not (mark_of_separator or mark_of_others):
        raise InputError(f"the comma in {example!r} may mark decimals or thousands. {remedy}")
    clues_agree = mark_of_separator == mark_of_others
    # One column that looks European does not make the file so.
    is_european = clues_agree and mark_of_others == "," and len(others) > 1
    is_comma_suggested = has_comma and "," in (mark_of_separator, mark_of_others)
    spec.decimal = "," if is_european or is_comma_suggested else "."
    if has_comma and clues_agree:
        return ""
    reading = "decimals" if spec.decimal in example else "thousands"
    return f"the mark in {example!r} was read as marking {reading}. Is it so? {remedy}."


def _shared_mark(marks: list[str]) -> str | None:
    return marks[0] if len(set(marks)) == 1 else None
