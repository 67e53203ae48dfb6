"""Run the code on a page of the manual, and compare what it prints with what the page shows.

A page shows output in two ways. In both, spacing is free and ``...`` stands for any text.

- The comment on a line that starts with ``print(``, before any remark after a colon:
  ``print(env.k)  # 2: one step of history``. Output of several lines may have a remark alone.
- A ``text`` block straight after a ``python`` block, or after a ``console`` block of ``markov-gym``
  commands, is all that the block prints.
"""

import io
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any, NamedTuple

from markov_gym.cli import main

BLOCK = re.compile(
    r"(?ms)^```(?P<language>python|console)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?"
)


class BlockRun(NamedTuple):
    """A block of code, what it printed, and each of its comments that the output contradicts."""

    block: re.Match[str]
    printed: str
    untrue_comments: list[str]

    @property
    def shows_its_output(self) -> bool:
        shown = self.block["shown"]
        return shown is None or shows(shown, self.printed)

    @property
    def faults(self) -> list[str]:
        if self.shows_its_output:
            return self.untrue_comments
        return [*self.untrue_comments, f"{self.block['code']}prints\n{self.printed}"]


def run_page(text: str) -> Iterator[BlockRun]:
    """Run a page's blocks from top to bottom, in the current folder."""
    scope = {"__name__": "__main__"}
    for number, block in enumerate(BLOCK.finditer(text), 1):
        untrue_comments = []
        with redirect_stdout(io.StringIO()) as printed:
            if block["language"] == "python":
                untrue_comments = _run_python(block["code"], f"block {number}", scope)
            elif block["shown"] is not None:
                _run_commands(block["code"])
        yield BlockRun(block, printed.getvalue(), untrue_comments)


def untrue_output(text: str) -> list[str]:
    """Run a page, and list the output that it shows wrongly."""
    return [fault for run in run_page(text) for fault in run.faults]


def shows(shown: str, printed: str) -> bool:
    pattern = ".*".join(re.escape(_tight(part)) for part in shown.split("..."))
    return re.fullmatch(pattern, _tight(printed)) is not None


def _tight(text: str) -> str:
    without_bare_points = re.sub(r"(?<=\d)\.(?=[\s\]])", "", text)  # NumPy writes 1 as "1."
    return "".join(without_bare_points.split())


def _comment_shows(comment: str, printed: str) -> bool:
    if "\n" in printed.strip() and comment[0].islower():
        return True
    ends = [found.start() for found in re.finditer(": ", comment)]
    return any(shows(comment[:end], printed) for end in [*ends, None])


def _run_python(code: str, name: str, scope: dict[str, Any]) -> list[str]:
    """Run a block, and list each comment that its line's output contradicts."""
    by_line: dict[int, io.StringIO] = {}

    def noting_print(*values: Any, **options: Any) -> None:
        print(*values, **options)
        caller = sys._getframe(1)
        if caller.f_code.co_filename == name:
            output = by_line.setdefault(caller.f_lineno, io.StringIO())
            print(*values, **options | {"file": output})

    scope["print"] = noting_print
    exec(compile(code, name, "exec"), scope)
    untrue = []
    for number, line in enumerate(code.splitlines(), 1):
        found = re.fullmatch(r"\s*print\(.*\)  # (.+)", line)
        printed = by_line.get(number, io.StringIO()).getvalue()
        if found and not _comment_shows(found[1], printed):
            untrue.append(f"{line}\nprints\n{printed}")
    return untrue


def _run_commands(code: str) -> None:
    for line in code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program != "markov-gym":
            raise ValueError(f"The output of {line!r} cannot be checked.")
        try:
            main(arguments)
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"{line!r} ended with status {stop.code}.") from stop
