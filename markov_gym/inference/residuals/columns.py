"""Variables as centred columns that a regression can use."""

from dataclasses import dataclass

import numpy as np

from markov_gym.forecasting.scaling import standardized
from markov_gym.inference.codes import value_codes
from markov_gym.inference.encodings import bounded_size, indicators
from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import Settings


@dataclass(frozen=True, eq=False)
class Columns:
    """A matrix with a row for every observation, and the variable behind each column."""

    values: np.ndarray
    signals: list[Signal]

    def of(self, signals: list[Signal]) -> "Columns":
        """The columns of these variables alone."""
        wanted = set(signals)
        kept = [i for i, signal in enumerate(self.signals) if signal in wanted]
        return Columns(np.ascontiguousarray(self.values[:, kept]), [self.signals[i] for i in kept])

    @classmethod
    def join(cls, n_rows: int, parts: list[tuple[Signal, np.ndarray]]) -> "Columns":
        values = np.hstack([np.empty((n_rows, 0), np.float32), *(part for _, part in parts)])
        return cls(values, [signal for signal, part in parts for _ in range(part.shape[1])])


class Variables:
    """The columns that are built once and shared between orders.

    Attributes:
        inputs: What a window holds.
        levels: Indicators for numbers that take few values, such as an hour or a grid position.
        history: What the past is searched for.
        sizes: How unusual each number is.
        tested_share: The share of the observation's variables that is tested.
    """

    tested_share = 1.0

    def __init__(self, series: Series, settings: Settings, rng: np.random.Generator) -> None:
        self.series, self.settings, n_rows = series, settings, len(series.age)

        def encoded(signals: list[Signal], limit: int) -> list[tuple[Signal, np.ndarray]]:
            return [
                (s, indicators(s.values, limit, rng) if s.categorical else _column(s))
                for s in signals
            ]

        self.inputs = Columns.join(n_rows, encoded(series.stacked, settings.max_input_categories))
        history = encoded(series.predictors, settings.max_tested_categories)
        # Categories such as doses are often ordered.
        ranks = [(s, _column(s)) for s, columns in history if columns.shape[1] > 2]
        self.history = Columns.join(n_rows, history + ranks)
        numbers = [s for s in series.stacked if not s.categorical and s.role != "reward"]
        self.levels = Columns.join(n_rows, _levels(numbers, settings, rng))
        self.sizes = Columns.join(
            n_rows, [(s, _size(s)) for s in numbers[: settings.n_size_features]]
        )


def _column(signal: Signal) -> np.ndarray:
    return standardized(signal.values[:, None])


def _size(signal: Signal) -> np.ndarray:
    deviation = np.abs(signal.values - np.nanmedian(signal.values))
    return standardized(bounded_size(deviation / np.nanmean(deviation) / 1.5)[:, None])


def _levels(
    numbers: list[Signal], settings: Settings, rng: np.random.Generator
) -> list[tuple[Signal, np.ndarray]]:
    parts: list[tuple[Signal, np.ndarray]] = []
    width = 0
    for signal in numbers:
        if value_codes(signal.values[:1000]).max() > settings.max_levels:
            continue
        codes = value_codes(signal.values)
        if 2 <= codes.max() < settings.max_levels and width < 4 * settings.max_levels:
            parts.append((signal, indicators(1.0 * codes, settings.max_levels, rng)))
            width += codes.max() + 1
    return parts
