"""An order selection as HTML, with no scripts and nothing to fetch."""

from math import isnan, log10
from os import PathLike

from jinja2 import Environment, PackageLoader, StrictUndefined

from markov_gym.support.atomic import atomic_write
from markov_gym.verdict import phrases, text
from markov_gym.verdict.heat_map import heat_maps
from markov_gym.verdict.marked_frame import frame_view, png_address
from markov_gym.verdict.records import SelectionRecord


def write_report(selection: SelectionRecord, path: str | PathLike[str]) -> None:
    page = _render("page.html", selection)
    with atomic_write(path) as file:
        file.write(page.encode())


def notebook_html(selection: SelectionRecord) -> str:
    return _render("selection.html", selection)


def _render(template: str, selection: SelectionRecord) -> str:
    templates = Environment(
        loader=PackageLoader("markov_gym.verdict"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(
        selection=selection,
        heat_maps=heat_maps(selection),
        frame=frame_view(selection),
        png_address=png_address,
        text=text,
        phrases=phrases,
        bar_length=_bar_length,
        isnan=isnan,
    )


def _bar_length(pvalue: float) -> int:
    """In percent, on a logarithmic scale."""
    return round(100 * log10(max(pvalue, phrases.SMALLEST_SHOWN)) / log10(phrases.SMALLEST_SHOWN))
