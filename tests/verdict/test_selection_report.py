import io
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot

import markov_gym as mg
from markov_gym.verdict.heat_map import heat_maps
from tests.inference.processes import ar_data

AWKWARD_NAMES = ["<img src=x> & </style>", "$\\frac{a$ {{ 1 }} \x1b[31m"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def selection():
    """The second variable follows the first, which the current step saw two steps ago."""
    values = np.random.default_rng(0).normal(size=(3000, 2))
    values[3:, 1] += values[:-3, 0]
    return mg.select_order(mg.Trajectories.from_episodes([values], observation_names=AWKWARD_NAMES))


def test_the_heat_map_shows_the_one_true_link(selection):
    first, last = heat_maps(selection)
    assert (first.order, last.order, len(first.pairs)) == (1, 2, 1)
    assert first.pairs[0][0] == AWKWARD_NAMES[0]
    assert [first.lags[i] for i in np.flatnonzero(first.shares[0])] == [2]
    assert first.shares[0, 1] == pytest.approx(0.5, abs=0.05)
    assert np.isnan(last.shares[0, 0])  # inside the window


def test_the_page_is_complete_and_self_contained(selection, tmp_path):
    selection.report(tmp_path / "out.html")
    page = Page((tmp_path / "out.html").read_text("utf-8"))
    for wanted in (selection.summary, "2,999 steps", "not proof", "fit_state(data, k=3)"):
        assert wanted in page.text
    assert not page.tags & {"script", "link", "img"}
    assert not page.attributes & {"src", "href"}


def test_names_stay_text(selection):
    page = Page(selection._repr_html_())
    assert AWKWARD_NAMES[0] in page.text
    assert "img" not in page.tags
    assert "\x1b" not in page.text + str(selection)
    figure = selection.plot()
    figure.savefig(io.BytesIO())  # drawing fails if the dollar signs are read as mathematics
    assert "$\\frac{a$" in figure.axes[1].get_yticklabels()[0].get_text()


@pytest.mark.parametrize(
    ("data", "options", "start"),
    [
        (ar_data([0.5]), {}, "Markov"),
        (ar_data([0.5], episodes=1, length=50), {}, "Cannot tell"),
        (ar_data([0, 0, 0, 0.5]), {"max_order": 2}, "Not Markov, and no window"),
        (ar_data([0.5]), {"method": "forest", "forest_options": {"n_trees": 5}}, "Markov"),
        (mg.Trajectories.from_episodes([np.ones(1000)]), {}, "Markov"),
    ],
)
def test_every_kind_of_verdict_has_a_page_and_a_plot(data, options, start):
    selection = mg.select_order(data, **options)
    assert f"<h1>{start}" in selection._repr_html_()
    figure = selection.plot()
    figure.savefig(io.BytesIO())
    assert len(figure.axes[0].patches) == len(selection.tests)
