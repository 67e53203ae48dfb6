"""A Sphinx extension that keeps the pages plain Markdown, and the site free of the network."""

import re
from typing import Any

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

# A table row or a list item that starts with a link to a page.
LISTED_PAGE = re.compile(r"(?m)^[|-] \[[^\]]+\]\(([^)#]+)\.md\)")


def navigation(index: str) -> dict[str, list[str]]:
    """The pages that ``index.md`` lists, under the heading that each stands below."""
    groups = {}
    for section in re.split(r"(?m)^#+ ", index)[1:]:
        heading = section.splitlines()[0]
        pages = LISTED_PAGE.findall(section)
        if pages:
            groups[heading] = pages
    return groups


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the index's own tables. Sphinx warns of a page that they leave out."""
    if page != app.config.root_doc:
        return
    title, _, body = source[0].partition("\n")
    trees = []
    for heading, pages in navigation(source[0]).items():
        trees += ["```{toctree}", ":hidden:", f":caption: {heading}", "", *pages, "```"]
    source[0] = "\n".join([title, *trees, body])


def search_all_modules(app: Sphinx, doctree: nodes.document) -> None:
    """Let a docstring name ``FQI`` or ``Episode`` without its module."""
    for reference in doctree.findall(pending_xref):
        if reference.get("refdomain") == "py":
            reference["refspecific"] = True


def is_annotation(app: Sphinx, domain: Any, reference: pending_xref) -> bool | None:
    """Excuse an unresolved type in a signature, such as NumPy's. A written reference must resolve.

    Sphinx warns unless this returns True.
    """
    if reference.get("refdomain") != "py":
        return None
    is_written = any("xref" in text["classes"] for text in reference.findall(nodes.literal))
    return None if is_written else True


def is_from_scikit_learn(
    app: Sphinx, kind: str, name: str, member: Any, skip: bool, options: Any
) -> bool | None:
    """Leave out the methods that scikit-learn adds to an estimator, such as ``set_fit_request``."""
    module = getattr(member, "__module__", None) or ""
    return True if module.startswith("sklearn.") else None


def write_math(translator: HTML5Translator, equation: nodes.Element) -> None:
    """Write an equation as MathML, which browsers draw with no script and no download."""
    is_block = isinstance(equation, nodes.math_block)
    try:
        markup = tex2mathml(equation.astext(), as_block=is_block)
    except MathError as error:
        getLogger(__name__).warning(f"Cannot draw this equation: {error}", location=equation)
        markup = translator.encode(equation.astext())
    if is_block:
        markup = f'<div class="math">{markup}</div>'
    translator.body.append(markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", search_all_modules)
    app.connect("warn-missing-reference", is_annotation)
    app.connect("autodoc-skip-member", is_from_scikit_learn)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
