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
    for mark, other in (".,", ",."):
        alone = matches(cells, rf"^[-+]?\d*\{mark}\d+([eE][-+]?\d+)?$")
        alone &= ~matches(cells, f"^{grouped(mark)}$")
        beside = rf"^{grouped(other)}(\{mark}\d+|\{other}\d{{3}})$"
        if alone.any() or matches(cells, beside).any():
            found.append(mark)
    return found


def marks_in(samples: Sequence[pa.Array]) -> list[str]:
    """The marks that these columns prove. A comma alone is listed once for each column."""
    marks = _proven(pa.concat_arrays(samples)) if samples else []
    return [mark for sample in samples for mark in _proven(sample)] if marks == [","] else marks


def guess_mark(cells: pa.Array, spec: ColumnSchema, separator: str, others: list[str]) -> str:
    """Set the mark, and return the doubt about it, if there is one."""
    proven = others[0] if len({*others}) == 1 else None
    has_comma = matches(cells, ",").any()
    if not has_comma and "," not in others:
        return ""
    sample = tidied(sample_of(without(cells, BLANKS), 2_000))
    mark, implied = "," if has_comma else ".", {";": ",", ",": "."}.get(separator)
    is_grouped = matches(sample, f"^{grouped(mark)}$")
    if own := _proven(sample):
        spec.decimal = "," if "," in own else "."
    elif not is_grouped.any():  # whole numbers, which a later export may give decimals
        has_point = pc.any(pc.match_substring(cells, ".")).as_py()
        spec.decimal = "," if proven == "," and not has_point else "."
    # Among 987 and 1,234, a decimal mark would now and then have had fewer digits after it.
    elif is_grouped.sum() >= 10 and matches(sample, r"^-?\d{3}$").any() and "," in (mark, implied):
        spec.decimal = "." if has_comma else ","
    else:
        example = sample[int(is_grouped.argmax())].as_py()
        remedy = f"Pass {option('decimal', ',')} or {option('decimal', '.')}"
        if has_comma and not (implied or proven):
            raise InputError(f"the comma in {example!r} may mark decimals or thousands. {remedy}")
        # One column that looks European does not make the file so.
        is_european = implied == proven == "," and len(others) > 1
        spec.decimal = "," if is_european or (has_comma and "," in (implied, proven)) else "."
        if not (has_comma and implied == proven):
            read = "decimals" if spec.decimal == mark else "thousands"
            return f"the mark in {example!r} was read as marking {read}. Is it so? {remedy}."
    return ""
