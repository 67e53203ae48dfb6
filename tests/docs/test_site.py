"""What the site's settings refuse and draw, on a small manual. ``make docs`` builds ours."""

import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
PAGE = r"""# A page

[Fine](#a-page), [no such page](lost.md), [no such heading](index.md#lost-heading).

It costs $5 or $10 to learn that $\alpha \le \sqrt{uv}$, but not $\unknown$.

```{eval-rst}
.. py:function:: measure(values: numpy.ndarray)

   See :func:`measure` and :func:`lost_function`.
```
"""


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    source = tmp_path_factory.mktemp("manual")
    (source / "index.md").write_text("# Manual\n\n## A group\n\n- [A page](page.md)\n")
    (source / "page.md").write_text(PAGE)
    (source / "unlisted.md").write_text("# Not in the index\n")
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", DOCS, source, site]
    return subprocess.run(command, capture_output=True, text=True), site


def test_each_fault_fails_the_build_and_nothing_else_does(build):
    finished, _ = build
    faults = ["lost.md", "lost-heading", "lost_function", "unlisted.md", "equation"]
    assert finished.returncode != 0
    assert [fault for fault in faults if fault not in finished.stderr] == []
    assert finished.stderr.count("WARNING") == len(faults), finished.stderr


def test_a_page_has_its_navigation_and_equations_and_loads_nothing_from_the_network(build):
    _, site = build
    html = (site / "page.html").read_text("utf-8")
    assert "A group" in html
    assert "<msqrt>" in html
    assert "$5 or $10" in html
    assert 'src="http' not in html
    assert "measure" in (site / "searchindex.js").read_text("utf-8")
