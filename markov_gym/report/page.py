"""An order selection as HTML, with no scripts and nothing to fetch."""

from math import isnan, log10
from os import PathLike

from jinja2 import Environment, PackageLoader, StrictUndefined

from markov_gym.data.atomic import atomic_write
from markov_gym.inference import verdict
from markov_gym.inference.results import OrderSelection
from markov_gym.report.heat_map import heat_maps


def write_report(selection: OrderSelection, path: str | PathLike[str]) -> None:
    page = _render("page.html", selection)
    with atomic_write(path) as file:
        file.write(page.encode())


def notebook_html(selection: OrderSelection) -> str:
    return _render("selection.html", selection)


def _render(template: str, selection: OrderSelection) -> str:
    templates = Environment(
        loader=PackageLoader("markov_gym.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(
        selection=selection,
        heat_maps=heat_maps(selection),
        verdict=verdict,
        bar_length=_bar_length,
        isnan=isnan,
    )


def _bar_length(pvalue: float) -> int:
    """In percent, on a logarithmic scale."""
    return round(100 * log10(max(pvalue, verdict.SMALLEST_SHOWN)) / log10(verdict.SMALLEST_SHOWN))
