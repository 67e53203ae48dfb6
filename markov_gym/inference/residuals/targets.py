"""What the window should predict: the next observation, the reward and termination."""

import numpy as np

from markov_gym.forecasting.scaling import standardized
from markov_gym.inference.codes import value_codes
from markov_gym.inference.encodings import indicators
from markov_gym.inference.series import Series, Signal


class Targets:
    """One or more unit-variance columns for each target that varies on the tested rows.

    Attributes:
        values: A row for each tested step. A numeric observation appears as its one-step change.
        known: False where the outcome was not recorded; ``values`` is zero there.
        signals: The targets.
        owner: For each column, the position of its target in ``signals``.
        graded: For each column, whether it takes more than two values.
    """

    def __init__(
        self, series: Series, rows: np.ndarray, max_categories: int, rng: np.random.Generator
    ) -> None:
        self.signals: list[Signal] = []
        columns, known, owner, graded = [], [], [], []
        for signal in series.targets:
            outcome = series.outcome(signal, rows)
            recorded = ~np.isnan(outcome)
            if not recorded.any():
                continue
            rounding = _rounding_error(outcome[recorded])
            forms = [
                form
                for form in _forms(signal, outcome, signal.values[rows], max_categories, rng)
                if np.ptp(form[recorded]) > (0 if signal.categorical else rounding)
            ]
            for form in forms:
                columns.append(standardized(np.where(recorded, form, np.nan)))
                known.append(recorded)
                owner.append(len(self.signals))
                graded.append(not signal.categorical and value_codes(form[recorded]).max() > 1)
            self.signals += [signal] * bool(forms)
        self.values, self.known = (
            np.array(parts, dtype).reshape(len(parts), len(rows)).T.copy()
            for parts, dtype in ((columns, np.float32), (known, bool))
        )
        self.owner, self.graded = np.array(owner, dtype=np.intp), np.array(graded, dtype=bool)

    @property
    def n_events(self) -> np.ndarray:
        """For each column, about how many steps its variance rests on."""
        squares = np.square(self.values, dtype=np.float64)
        return np.square(squares.sum(axis=0)) / np.square(squares).sum(axis=0)

    def per_target(self, values: np.ndarray) -> np.ndarray:
        """Average over the columns of each target."""
        return np.bincount(self.owner, values) / np.bincount(self.owner)


def _forms(
    signal: Signal,
    outcome: np.ndarray,
    current: np.ndarray,
    max_categories: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    if not signal.categorical:
        return [outcome - current if signal.role == "observation" else outcome]
    forms = list(indicators(outcome, max_categories, rng).T.astype(np.float64))
    if len(forms) > 4:  # with many states, a shared effect shows best in the direction of the move
        forms += [1.0 * (outcome > current), 1.0 * (outcome < current)]
    return forms


def _rounding_error(values: np.ndarray) -> float:
    """How much a change in ``values`` may vary through rounding alone, as a clock's does."""
    with np.errstate(over="ignore"):
        single = bool((values.astype(np.float32) == values).all() and (values % 1).any())
    return max((1e-6 if single else 1e-14) * np.abs(values).max(), 1e-6 * np.ptp(values))
