"""The tutorials run, with less training, and print what they show up to that training."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from docs.tools.pages import BLOCK, run_page, shows
from docs.tools.tutorials import NOTEBOOK, PAGES, PICTURE, notebook_of

REMEDY = "If the change is meant, run `make tutorials`."
NOTEBOOK_PAGE = NOTEBOOK.with_suffix(".md")
# The notebook's test checks the output on its page too.
OTHER_PAGES = [page for page in PAGES if page != NOTEBOOK_PAGE]


def missing_pictures(text, folder):
    names = PICTURE.findall(text)
    assert names
    return [name for name in names if not (folder / name).exists()]


@pytest.mark.parametrize("page", OTHER_PAGES, ids=lambda page: page.name)
def test_a_tutorial_runs_and_draws_its_picture(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = re.sub(r"(?m)^TRAINING_STEPS = .*", "TRAINING_STEPS = 1", page.read_text("utf-8"))
    has_trained = False
    for run in run_page(text):
        has_trained = has_trained or ".learn(" in run.block["code"]
        faults = run.untrue_comments if has_trained else run.faults
        assert faults == [], REMEDY
    plt.close("all")
    assert missing_pictures(text, Path()) == []


def test_the_notebook_is_made_from_its_page():
    saved = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(saved)
    expected = notebook_of(NOTEBOOK_PAGE.read_text("utf-8"))
    assert saved.cells == expected.cells, "Run `python -m docs.tools.tutorials --notebook-only`."


def test_the_notebook_runs_and_prints_what_its_page_shows(tmp_path):
    text = NOTEBOOK_PAGE.read_text("utf-8")
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    blocks = [block for block in BLOCK.finditer(text) if block["language"] == "python"]
    for cell, block in zip(cells, blocks, strict=True):
        printed = "".join(part.text for part in cell.outputs if part.get("name") == "stdout")
        assert shows(block["shown"] or "", printed), f"A cell prints\n{printed}\n{REMEDY}"
    assert missing_pictures(text, tmp_path) == []
