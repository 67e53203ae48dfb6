"""Run the tutorials at full size, and write their real output, their pictures and the notebook."""

import argparse
import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from docs.tools.pages import BLOCK, run_page

FOLDER = Path(__file__).parents[1] / "tutorials"
PAGES = sorted(FOLDER.glob("*.md"))
NOTEBOOK = FOLDER / "offline-policy.ipynb"
PICTURE = re.compile(r"(?m)^!\[.*\]\(images/(.+)\)\n")


def refresh(page: Path) -> None:
    """Run a page. Its code saves each picture under the name that the page shows it by."""
    text = page.read_text("utf-8")
    with TemporaryDirectory() as scratch, chdir(scratch):
        runs = list(run_page(text))
        for name in PICTURE.findall(text):
            shutil.copyfile(name, page.parent / "images" / name)
    # From the bottom up, so that the positions of the blocks above stay true.
    for run in reversed(runs):
        if not run.shows_its_output:
            start, end = run.block.span("shown")
            text = text[:start] + run.printed + text[end:]
    page.write_text(text, "utf-8")


def notebook_of(text: str) -> nbformat.NotebookNode:
    """A page as a notebook. Its output and pictures are left out, as the cells make them again."""
    cells = []
    prose_start = 0
    for block in BLOCK.finditer(text):
        if block["language"] == "python":
            cells.append(_prose_cell(text[prose_start : block.start()]))
            cells.append(new_code_cell(block["code"].strip()))
            prose_start = block.end()
    cells.append(_prose_cell(text[prose_start:]))
    cells = [cell for cell in cells if cell.source]
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # the default is random
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def _prose_cell(prose: str) -> nbformat.NotebookNode:
    return new_markdown_cell(PICTURE.sub("", prose).strip())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="default: all three")
    parser.add_argument("--notebook-only", action="store_true", help="after a change of wording")
    arguments = parser.parse_args()
    matplotlib.use("Agg")
    if not arguments.notebook_only:
        for page in arguments.pages:
            print(f"Running {page.name}")
            refresh(page.resolve())
    page_text = NOTEBOOK.with_suffix(".md").read_text("utf-8")
    nbformat.write(notebook_of(page_text), NOTEBOOK)


if __name__ == "__main__":
    main()
