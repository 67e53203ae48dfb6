"""Which variables matter to an agent: what the actions move, the outcomes, and what feeds those."""

from collections.abc import Collection, Iterable

import numpy as np
from scipy.stats import rankdata

from markov_gym.forecasting.scaling import standardized
from markov_gym.forecasting.subsets import SubsetRidge
from markov_gym.inference.forecasts.problem import ForecastProblem
from markov_gym.inference.series import Signal
from markov_gym.inference.settings import CLEAR_LEVEL
from markov_gym.verdict.records import FAINT_SHARE, Finding


class Influence:
    """Asks which targets a set of variables helps to forecast, as in Granger's test.

    Whole sets are left out together, since two variables that tell the same cover for each other.
    """

    def __init__(self, problem: ForecastProblem, ridge: SubsetRidge) -> None:
        self._problem = problem
        self._ridge = ridge
        self._full_losses = self._losses(ridge.everything)

    def on_ranks(self, rng: np.random.Generator) -> "Influence":
        """The same questions about the targets' ranks, in which no single step weighs much."""
        problem = self._problem
        ranks = standardized(rankdata(problem.targets.values, axis=0))
        n_base = int(self._ridge.base.sum())
        return Influence(problem, SubsetRidge(problem.inputs, ranks, problem.folds, n_base, rng))

    def loss_without(self, signals: Collection[Signal]) -> np.ndarray:
        """For each target, the error that leaving ``signals`` out adds; 0 if it may be chance."""
        without = self._losses(~self._problem.columns_of(signals))
        return self._clear_gains(without, self._full_losses)

    def needing(self, signals: Collection[Signal]) -> set[Signal]:
        """The targets whose forecast is worse without ``signals``."""
        return self._targets(self.loss_without(signals))

    def following(self, signals: Collection[Signal]) -> set[Signal]:
        """The targets that ``signals`` alone forecast better than the mean does."""
        by_mean = self._problem.losses(self._ridge.outputs)
        alone = self._losses(self._problem.columns_of(signals))
        return self._targets(self._clear_gains(by_mean, alone))

    def _losses(self, kept: np.ndarray) -> np.ndarray:
        return self._problem.losses(self._ridge.errors(kept, cosines=False))

    def _clear_gains(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        gain = self._problem.gain(before, after)
        is_clear = (gain.pvalues() < CLEAR_LEVEL) & (gain.mean > FAINT_SHARE)
        return np.where(is_clear, gain.mean, 0.0)

    def _targets(self, gains: np.ndarray) -> set[Signal]:
        return {self._problem.targets.signals[i] for i in np.flatnonzero(gains)}


def relevant_signals(
    problem: ForecastProblem,
    influence: Influence,
    findings: Iterable[Finding],
    rng: np.random.Generator,
) -> set[Signal]:
    """The variables that matter. Where no reward or action says which do, they all do."""
    stacked = problem.series.stacked
    everything = {*stacked, *problem.targets.signals}
    observed = [signal for signal in stacked if signal.role == "observation"]
    actions = {signal for signal in stacked if signal.role == "action"}
    has_reward = any(signal.role == "reward" for signal in everything)
    moved = _moved_by(actions, influence)
    if not (moved or has_reward):
        return everything

    # Of a variable that is no target, nothing is known: the actions may move it.
    untested = set(observed) - set(problem.targets.signals)
    relevant = (everything - set(observed)) | moved | untested
    by_name = {signal.name: signal for signal in everything}
    named = [(by_name.get(f.predictor), by_name.get(f.target)) for f in findings]
    relevant = _with_sources(relevant, observed, named, influence)
    # If no observation seems to matter, the actions' effect was too faint to see.
    if relevant.isdisjoint(observed) or relevant.issuperset(observed):
        return everything

    # A few impacts can make up nearly all of a change's variance, and hide what the actions do.
    overlooked = _moved_by(actions, influence.on_ranks(rng)) - relevant
    if not overlooked:
        return relevant
    return _with_sources(relevant | overlooked, observed, named, influence)


def _with_sources(
    relevant: set[Signal],
    observed: list[Signal],
    named: list[tuple[Signal | None, Signal | None]],
    influence: Influence,
) -> set[Signal]:
    """``relevant``, and the observed variables that feed it, directly or through others.

    Args:
        named: The predictor and the target of each of the test's findings.
    """
    while True:
        others = [signal for signal in observed if signal not in relevant]
        feeding = _feeding(others, relevant, influence)
        feeding |= {source for source, target in named if source in others and target in relevant}
        if not feeding:
            return relevant
        relevant = relevant | feeding


def _moved_by(actions: set[Signal], influence: Influence) -> set[Signal]:
    """What the actions move, directly or through other variables.

    A controller's action may add nothing to the state that it was chosen from, so what merely
    follows the actions counts too.
    """
    moved: set[Signal] = set()
    reached = influence.needing(actions) | influence.following(actions) if actions else moved
    while not reached <= moved:
        moved |= reached
        reached = influence.needing(actions | moved)
    return moved


def _feeding(candidates: list[Signal], targets: set[Signal], influence: Influence) -> set[Signal]:
    """The candidates that the forecast of ``targets`` needs. The others are left out by halves."""
    idle: list[Signal] = []
    groups = [candidates] if candidates else []
    while groups:
        group = groups.pop()
        if influence.needing(idle + group).isdisjoint(targets):
            idle += group
        elif len(group) > 1:
            middle = len(group) // 2
            groups += [group[middle:], group[:middle]]
    return set(candidates) - set(idle)
