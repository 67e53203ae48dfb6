"""JSON Lines, and JSON documents."""

import json
import re
from typing import Any

from markov_gym.logs.limits import Size
from markov_gym.logs.table import Tree
from markov_gym.support.errors import InputError

# Between values: white space, commas, comments, record separators and a chat's code fence.
_BETWEEN = re.compile(r"(?:[\s,\x1e]+|(?:#|//|```)[^\r\n]*)*")


def looks_like_json(content: bytes) -> bool:
    """A CSV may start with a bracket too, but then its first line is not one JSON value."""
    text = content[:100_000].decode(errors="ignore")
    text = text[_skip(text, 0) :]
    if re.match(r'\{\s*["}]|\[\s*\{|\[\s*\[|\[\s*\n', text):
        return not re.match(r"\[\[[^\n]*\d +[-\d]", text)
    try:
        return isinstance(json.loads(text.partition("\n")[0]), list)
    except ValueError:
        return False


def read_json(content: bytes) -> Tree:
    """``content`` is UTF-8, and holds one value or many."""
    json_size(content).check()
    text = content.decode()
    decoder = json.JSONDecoder()
    values: list[Any] = []
    notes = []
    lines = []
    line = 1
    previous = 0
    position = _skip(text, 0)
    while position < len(text):
        line += text.count("\n", previous, position)
        try:
            value, end = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            if len(values) < 2 or "\n" in text[position:].strip():
                raise InputError(
                    f"Line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
                    "Correct or remove it."
                ) from error
            notes.append(f"Set aside line {line}, the last, which is cut short or is not JSON.")
            break
        except (RecursionError, ValueError) as error:
            raise InputError(f"Line {line} cannot be read as JSON ({error}).") from error
        values.append(value)
        lines.append(line)
        previous = position
        position = _skip(text, end)
    return Tree(values[0] if len(values) == 1 else values, notes, lines)


def json_size(content: bytes) -> Size:
    """Count without parsing, which takes many times the text's size in memory."""
    compact = content.translate(None, b" \t\r\n")
    n_rows = compact.count(b"},{") + compact.count(b"}{")
    is_list_of_rows = compact.startswith(b"[[") and not compact.startswith(b"[[[")
    if is_list_of_rows or b'"data":[[' in compact:
        n_rows = max(n_rows, compact.count(b"],["))
    return Size(n_rows + 1, compact.count(b",") + 1, len(content))


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position
