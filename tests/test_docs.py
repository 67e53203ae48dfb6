"""The code in the README and the guide runs and prints what they show.

``docs/tools/pages.py`` says how a page shows output.
"""

import re
from pathlib import Path

import pytest

from docs.tools.pages import untrue_output

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ALL_MARKDOWN = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]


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
    untrue = untrue_output(page.read_text("utf-8"))
    if untrue:
        pytest.fail("\n".join(untrue), pytrace=False)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def test_the_check_finds_a_missing_file_and_a_missing_heading(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# It's `on`\n[1](#its-on) [2](a.md#its-on) [3](a.md#off) [4](b.md) [5](#off)")
    assert broken_links(page) == ["a.md#off", "b.md", "#off"]


@pytest.mark.parametrize("page", sorted(ALL_MARKDOWN), ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    assert broken_links(page) == []
