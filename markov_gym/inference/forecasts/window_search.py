"""Shorten a window, part by part, for as long as its held-out forecasts stay nearly as good."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from markov_gym.forecasting.subsets import SubsetRidge
from markov_gym.history.spacing import ACTIONS_KEY, REWARDS_KEY
from markov_gym.inference.forecasts.outcomes import RidgeGivenNext
from markov_gym.inference.forecasts.problem import ForecastProblem
from markov_gym.inference.series import Series, Signal
from markov_gym.inference.settings import SUGGESTIVE_LEVEL, Settings
from markov_gym.verdict.records import FAINT_SHARE, NEGLIGIBLE_SHARE, HistoryLength


class WindowPart(NamedTuple):
    """What has a length of its own: one observation variable, all actions, or the reward.

    Attributes:
        first_lag: Where its length starts to count. The window holds no current action or reward.
    """

    name: str
    role: str
    signals: tuple[Signal, ...]
    first_lag: int


def window_parts(series: Series) -> list[WindowPart]:
    observed = [signal for signal in series.stacked if signal.role == "observation"]
    parts = [WindowPart(signal.name, "observation", (signal,), 0) for signal in observed]
    for name, role in (ACTIONS_KEY, "action"), (REWARDS_KEY, "reward"):
        signals = tuple(signal for signal in series.stacked if signal.role == role)
        if signals:
            parts.append(WindowPart(name, role, signals, 1))
    return parts


# For each part, the oldest lag that the window keeps of it.
Reach = tuple[int, ...]


class WindowSearch:
    """Held-out errors of the windows within ``problem``'s. Idle variables get no history.

    Attributes:
        longest: All the history of the parts that matter.
        gains: For each target, the share of its change that the best plain window removes.
        relative_gains: The same as a share of the error with no history.
        pvalues: That there is no such gain.
    """

    def __init__(
        self,
        problem: ForecastProblem,
        ridge: SubsetRidge | RidgeGivenNext,
        relevant: set[Signal],
        settings: Settings,
    ) -> None:
        self._problem = problem
        self._ridge = ridge
        self._tolerance = 1 - settings.kept_gain
        self._parts = window_parts(problem.series)
        self._columns = [problem.columns_of(part.signals) for part in self._parts]
        self._known_losses: dict[Reach, np.ndarray] = {}
        self._depth = int(problem.lags.max())
        self.longest = tuple(self._depth if p.signals[0] in relevant else 0 for p in self._parts)

        # On a short log the longest window is not the best, as each useless input costs a little.
        none = self._losses(self._cut(self.longest, 0))
        everything = self._losses((self._depth,) * len(self._parts))
        rivals = np.array(
            [self._losses(self._cut(self.longest, d)) for d in self._depths()] + [everything]
        )
        winners = rivals.mean(axis=1).argmin(axis=0)
        best = rivals[winners, :, np.arange(len(winners))].T
        gain = problem.gain(none, best)
        self._best = best.mean(axis=0)
        self.gains = gain.mean.clip(0, 1)
        self.relative_gains = self.gains / (none.mean(axis=0) + NEGLIGIBLE_SHARE)
        self.pvalues = gain.pvalues()

    def shortest(self, counted: np.ndarray) -> Reach:
        """Cut the window as a whole, and then each part, the widest first.

        Args:
            counted: The targets whose gain must be kept.
        """
        plain = [self._cut(self.longest, depth) for depth in range(self._depth + 1)]
        least_losses = np.min([self._losses(r).mean(axis=0) for r in plain], axis=0)
        # Where there is little noise, a small part of the gain can be most of the error left.
        slack = np.minimum(self._tolerance * self.gains, least_losses + FAINT_SHARE)
        allowed = least_losses + slack

        def is_enough(reach: Reach) -> bool:
            return bool(np.all(self._losses(reach).mean(axis=0) <= allowed, where=counted))

        def excess(reach: Reach) -> float:
            over = (self._losses(reach).mean(axis=0) - allowed) / (self.gains + 1e-30)
            return float(over.max(initial=0, where=counted))

        reach = min(plain, key=excess)
        allowed = np.maximum(allowed, self._losses(reach).mean(axis=0))
        widths = [columns.sum() for columns in self._columns]
        for part in np.argsort(np.negative(widths), kind="stable"):
            shorter = [_with(reach, part, lag) for lag in range(reach[part] + 1)]
            if not is_enough(shorter[0]):
                shorter = shorter[bisect_left(shorter, True, 1, len(shorter) - 1, key=is_enough) :]
            reach = shorter[0]
        return reach

    def rows(self, reach: Reach, counted: np.ndarray) -> tuple[HistoryLength, ...]:
        """Each part's length, and the most error that dropping its history would add."""
        rows = []
        for number, part in enumerate(self._parts):
            row = HistoryLength(
                part.name,
                reach[number] + 1 - part.first_lag,
                part.role,
                worth=0.0,
                matters=self.longest[number] > 0,
            )
            if reach[number] > 0:
                added = self._losses(_with(reach, number, 0)) - self._losses(reach)
                added = added.mean(axis=0).clip(0, 1) * counted
                target = self._problem.targets.signals[added.argmax()]
                row = row._replace(worth=float(added.max()), target=target.name)
            rows.append(row)
        return tuple(rows)

    def with_late_actions(self, reach: Reach, limits: np.ndarray, action_effect: float) -> Reach:
        """A late action may explain little of a change, and still be all that the agent controls.

        So the window also keeps nearly all of the actions' own effect.

        Args:
            limits: For each target, the most that history can gain. Zero if it does not count.
            action_effect: The largest share of any target's change that the actions explain.
        """
        roles = [part.role for part in self._parts]
        if "action" not in roles or not action_effect or not limits.any():
            return reach
        part = roles.index("action")
        full = self._losses(self.longest)
        for lag in range(reach[part], self._depth):
            lost = self._problem.gain(self._losses(_with(self.longest, part, lag)), full)
            is_much = np.minimum(lost.mean, limits) > 2 * self._tolerance * action_effect
            is_sure = lost.pvalues() < SUGGESTIVE_LEVEL / len(limits)
            if not np.any(is_much & is_sure):
                return _with(reach, part, lag)
        return _with(reach, part, self._depth)

    def errors_by_order(self) -> tuple[dict[str, float], ...]:
        """Each target's error from the plain windows of order 1, 2, ..., idle variables and all."""
        names = [signal.name for signal in self._problem.targets.signals]
        by_order = []
        for depth in self._depths():
            errors = self._losses((depth,) * len(self._parts)).mean(axis=0)
            by_order.append(dict(zip(names, errors.tolist(), strict=True)))
        return tuple(by_order)

    def _depths(self) -> range:
        return range(self._depth + 1)

    def _cut(self, reach: Reach, depth: int) -> Reach:
        return tuple(min(lag, depth) for lag in reach)

    def _losses(self, reach: Reach) -> np.ndarray:
        """Each step's squared error on each target."""
        if reach not in self._known_losses:
            kept = self._ridge.base.copy()
            for columns, lag in zip(self._columns, reach, strict=True):
                kept |= columns & (self._problem.lags <= lag)
            self._known_losses[reach] = self._problem.losses(self._ridge.errors(kept))
        return self._known_losses[reach]


def _with(reach: Reach, part: int, lag: int) -> Reach:
    return (*reach[:part], lag, *reach[part + 1 :])
