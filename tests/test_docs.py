"""The code in the README, the manual and the docstrings runs and prints what they show.

A page shows output in two ways. In both, spacing is free and ``...`` stands for any text.

- The comment on a line that starts with ``print(``, before any remark after a colon:
  ``print(env.k)  # 2: one step of history``. Output of several lines may have a remark alone.
- A ``text`` block straight after a ``python`` block, or after a ``console`` block of ``markov-gym``
  commands, is all that the block prints.
"""

import doctest
import io
import pkgutil
import re
import shlex
import sys
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import pytest

from markov_gym.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?")


def shows(shown, printed):
    def tight(text):
        return "".join(re.sub(r"(?<=\d)\.(?=[\s\]])", "", text).split())  # NumPy writes 1 as "1."

    pattern = ".*".join(re.escape(tight(part)) for part in shown.split("..."))
    return re.fullmatch(pattern, tight(printed)) is not None


def comment_shows(comment, printed):
    if "\n" in printed.strip() and comment[0].islower():
        return True
    ends = [found.start() for found in re.finditer(": ", comment)]
    return any(shows(comment[:end], printed) for end in [*ends, None])


def run_python(code, name, scope):
    """Run a block, and yield each comment that its line's output contradicts."""
    by_line = {}

    def noting_print(*values, **options):
        print(*values, **options)
        if (caller := sys._getframe(1)).f_code.co_filename == name:
            output = by_line.setdefault(caller.f_lineno, io.StringIO())
            print(*values, **options | {"file": output})

    scope["print"] = noting_print
    exec(compile(code, name, "exec"), scope)
    for number, line in enumerate(code.splitlines(), 1):
        if found := re.fullmatch(r"\s*print\(.*\)  # (.+)", line):
            printed = by_line.get(number, io.StringIO()).getvalue()
            if not comment_shows(found[1], printed):
                yield f"{line}\nprints\n{printed}"


def run_commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "markov-gym", f"The output of {line!r} cannot be checked."
        with pytest.raises(SystemExit, match=r"^0$"):
            main(arguments)


def untrue_output(text):
    """Run a page from top to bottom, and list the output that it shows wrongly."""
    scope, untrue = {"__name__": "__main__"}, []
    for number, (language, code, shown) in enumerate(BLOCK.findall(text), 1):
        with redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                untrue += run_python(code, f"block {number}", scope)
            elif shown:
                run_commands(code)
        if shown and not shows(shown, printed.getvalue()):
            untrue.append(f"Block {number} prints\n{printed.getvalue()}")
    return untrue


@pytest.mark.parametrize(
    ("code", "shown", "is_true"),
    [
        ("print(2 + 2)  # 4: a sum", "", True),
        ("print(2 + 2)  # 5", "", False),
        ("print(44)  # 4", "", False),
        ("print(2 + 2)  # the sum", "", False),
        ("print(1 / 3)  # 0.33...", "", True),
        ("print('a  b'); print('c')", "a b\n...\n", True),
        ("print('a  b'); print('c')", "a b\n", False),
    ],
)
def test_the_check_tells_true_output_from_false(code, shown, is_true):
    page = f"```python\n{code}\n```\n" + (f"\n```text\n{shown}```\n" if shown else "")
    assert (untrue_output(page) == []) == is_true


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if untrue := untrue_output(page.read_text("utf-8")):
        pytest.fail("\n".join(untrue), pytrace=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?://|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("package", ["markov_gym", "markov_gym_envs"])
def test_docstring_examples(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    results = [doctest.testmod(import_module(module.name)) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
