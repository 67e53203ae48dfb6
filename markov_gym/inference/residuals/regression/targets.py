"""What the window should predict: the next observation, the reward and termination."""

import numpy as np

from markov_gym.forecasting.scaling import standardized
from markov_gym.inference.codes import has_middle_values
from markov_gym.inference.encodings import indicators
from markov_gym.inference.series import Series, Signal


class TargetColumns:
    """One or more unit-variance columns for each target that varies on the tested rows.

    Attributes:
        signals: The targets.
        values: A row for each tested step. A numeric observation appears as its one-step change.
        known: False where the outcome was not recorded; ``values`` is zero there.
        owner: For each column, the position of its target in ``signals``.
        is_graded: For each column, whether it takes more than two values.
    """

    def __init__(
        self, series: Series, rows: np.ndarray, max_categories: int, rng: np.random.Generator
    ) -> None:
        self.signals: list[Signal] = []
        columns = []
        known = []
        owner = []
        is_graded = []
        for signal in series.targets:
            outcome = series.outcome(signal, rows)
            recorded = ~np.isnan(outcome)
            if not recorded.any():
                continue
            forms = _varying_forms(signal, outcome, signal.values[rows], max_categories, rng)
            for form in forms:
                columns.append(standardized(np.where(recorded, form, np.nan)))
                known.append(recorded)
                owner.append(len(self.signals))
                is_graded.append(not signal.categorical and has_middle_values(form[recorded]))
            if forms:
                self.signals.append(signal)
        shape = len(columns), len(rows)
        self.values = np.array(columns, np.float32).reshape(shape).T.copy()
        self.known = np.array(known, bool).reshape(shape).T.copy()
        self.owner = np.array(owner, dtype=np.intp)
        self.is_graded = np.array(is_graded, dtype=bool)

    @property
    def n_events(self) -> np.ndarray:
        """For each column, about how many steps its variance rests on: (sum y^2)^2 / sum y^4."""
        squares = np.square(self.values, dtype=np.float64)
        return np.square(squares.sum(axis=0)) / np.square(squares).sum(axis=0)

    def has_role(self, role: str) -> np.ndarray:
        """For each column, whether its target has this role."""
        return np.array([signal.role == role for signal in self.signals])[self.owner]

    def per_target(self, values: np.ndarray) -> np.ndarray:
        """Average over the columns of each target."""
        return np.bincount(self.owner, values) / np.bincount(self.owner)

    def by_name(self, values: np.ndarray) -> dict[str, float]:
        """From an entry for each target to a dictionary."""
        return {s.name: float(value) for s, value in zip(self.signals, values, strict=True)}


def _varying_forms(
    signal: Signal,
    outcome: np.ndarray,
    current: np.ndarray,
    max_categories: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """The columns that stand for one target, without those that only rounding moves."""
    recorded = ~np.isnan(outcome)
    if signal.categorical:
        tolerance = 0.0
        forms = list(indicators(outcome, max_categories, rng).T.astype(np.float64))
        # With many states, a shared effect shows best in the direction of the move.
        if len(forms) > 4:
            forms.append((outcome > current).astype(float))
            forms.append((outcome < current).astype(float))
    else:
        tolerance = _rounding_error(outcome[recorded])
        forms = [outcome - current if signal.role == "observation" else outcome]
    return [form for form in forms if np.ptp(form[recorded]) > tolerance]


def _rounding_error(values: np.ndarray) -> float:
    """How much a change in ``values`` may vary through rounding alone, as a clock's does."""
    with np.errstate(over="ignore"):
        fits_float32 = (values.astype(np.float32) == values).all()
    has_fractions = (values % 1).any()
    precision = 1e-6 if fits_float32 and has_fractions else 1e-14
    return max(precision * np.abs(values).max(), 1e-6 * np.ptp(values))
