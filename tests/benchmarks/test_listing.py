"""``python -m benchmarks``, and the commands that the docs name."""

import re

from benchmarks import __main__ as listing
from benchmarks.harness import ROOT


def test_the_list_gives_each_command_its_time_and_purpose(capsys):
    listing.main()
    lines = capsys.readouterr().out.splitlines()
    at = lines.index("python -m benchmarks.speed.wrapper  (about 1 min)")
    assert "HistoryStackWrapper" in lines[at + 1]
    assert set(listing.CORE_MINUTES) <= set(listing.commands())


def test_every_benchmark_that_the_docs_name_exists():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    named = set(re.findall(r"python -m (benchmarks(?:\.\w+)+)", text))
    assert named
    assert named <= set(listing.commands())
