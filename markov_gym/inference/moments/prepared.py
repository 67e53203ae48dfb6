"""The columns that the default test builds once and shares between orders."""

import numpy as np

from markov_gym.inference.columns import levels, sizes, with_ranks
from markov_gym.inference.moments.window import few_valued
from markov_gym.inference.series import Series

MAX_INPUT_CATEGORIES = 64
MAX_TESTED_CATEGORIES = 16


class Prepared:
    def __init__(self, series: Series, rng: np.random.Generator) -> None:
        self.series = series
        self.inputs = levels(series, series.stacked, MAX_INPUT_CATEGORIES, rng)
        self.few_valued = few_valued(series, rng)
        self.history = with_ranks(levels(series, series.predictors, MAX_TESTED_CATEGORIES, rng))
        self.sizes = sizes(series, [s for s in series.predictors if s.role != "reward"])
