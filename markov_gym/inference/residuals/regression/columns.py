"""Variables as centred columns that a regression can use."""

from dataclasses import dataclass

import numpy as np

from markov_gym.forecasting.scaling import standardized
from markov_gym.inference.codes import has_middle_values, value_codes
from markov_gym.inference.encodings import bounded_size, indicators
from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import Settings

# A variable and its columns.
Block = tuple[Signal, np.ndarray]


@dataclass(frozen=True, eq=False)
class SignalColumns:
    """A matrix with a row for every observation, and the variable behind each column."""

    values: np.ndarray
    signals: list[Signal]

    @classmethod
    def join(cls, n_rows: int, blocks: list[Block]) -> "SignalColumns":
        matrices = [np.empty((n_rows, 0), np.float32)]
        signals = []
        for signal, columns in blocks:
            matrices.append(columns)
            signals += [signal] * columns.shape[1]
        return cls(np.hstack(matrices), signals)

    def of(self, signals: list[Signal]) -> "SignalColumns":
        """The columns of these variables alone."""
        wanted = set(signals)
        kept = [i for i, signal in enumerate(self.signals) if signal in wanted]
        values = np.ascontiguousarray(self.values[:, kept])
        return SignalColumns(values, [self.signals[i] for i in kept])


class EncodedVariables:
    """The columns that are built once and shared between orders.

    Attributes:
        inputs: What a window holds.
        history: What the past is searched for.
        levels: Indicators for numbers that take few values, such as an hour or a grid position.
        sizes: How far each number lies from its median.
        graded: The numbers in the window that take more than two values.
        tested_share: The share of the observation's variables that is tested.
    """

    def __init__(self, series: Series, settings: Settings, rng: np.random.Generator) -> None:
        self.series = series
        self.settings = settings
        self.tested_share = 1.0
        n_rows = len(series.age)

        inputs = [_encoded(s, settings.max_input_categories, rng) for s in series.stacked]
        self.inputs = SignalColumns.join(n_rows, inputs)

        history = [_encoded(s, settings.max_tested_categories, rng) for s in series.predictors]
        # Categories such as doses are often ordered.
        ranks = [_as_number(signal) for signal, columns in history if columns.shape[1] > 2]
        self.history = SignalColumns.join(n_rows, history + ranks)

        # Any function of a variable with two values is linear in it.
        numbers = [s for s in series.stacked if s.role != "reward" and _is_graded(s)]
        self.graded = set(numbers)
        self.levels = SignalColumns.join(n_rows, _levels(numbers, settings.max_levels, rng))
        sizes = [_size(signal) for signal in numbers[: settings.n_size_features]]
        self.sizes = SignalColumns.join(n_rows, sizes)


def _is_graded(signal: Signal) -> bool:
    return not signal.categorical and has_middle_values(signal.values)


def _encoded(signal: Signal, max_categories: int, rng: np.random.Generator) -> Block:
    if signal.categorical:
        return signal, indicators(signal.values, max_categories, rng)
    return _as_number(signal)


def _as_number(signal: Signal) -> Block:
    return signal, standardized(signal.values[:, None])


def _size(signal: Signal) -> Block:
    deviations = np.abs(signal.values - np.nanmedian(signal.values))
    sizes = bounded_size(deviations / np.nanmean(deviations) / 1.5)
    return signal, standardized(sizes[:, None])


def _levels(numbers: list[Signal], max_levels: int, rng: np.random.Generator) -> list[Block]:
    """Indicators for the numbers with 3 to ``max_levels`` values, up to four full sets of them."""
    blocks = []
    n_columns = 0
    for signal in numbers:
        if n_columns >= 4 * max_levels:
            break
        codes = value_codes(signal.values)
        n_levels = codes.max() + 1
        if 2 < n_levels <= max_levels:
            blocks.append((signal, indicators(codes.astype(float), max_levels, rng)))
            n_columns += n_levels
    return blocks
