"""A Sphinx extension that keeps the pages plain Markdown, and the site free of the network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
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
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
