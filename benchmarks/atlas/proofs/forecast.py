"""A window is too short if a feature from before it improves a held-out forecast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import markov_gym as mg
from benchmarks.atlas.proofs.history import History, Outcome, steps
from benchmarks.atlas.task import MakeEnv, ProofResult

# The standard error is over blocks of steps, which are shorter where a log would have too few.
BLOCK_STEPS = 100
MIN_BLOCKS = 20
MIN_STANDARD_ERRORS = 3
MAX_ONE_HOT = 8

# A function of the window and the outcome. NaN leaves the step out.
Target = Callable[[History, Outcome], float]
# Takes training inputs and targets, and forecasts for the held-out inputs.
Learner = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class PastFeature:
    name: str
    read: Callable[[History], ArrayLike]


def linear(inputs: np.ndarray, targets: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-4, 4, 9)))
    return ridge.fit(inputs, targets).predict(held_out)


def boosted(inputs: np.ndarray, targets: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """Trees on what a linear model leaves."""
    fitted, forecast = np.split(
        linear(inputs, targets, np.vstack([inputs, held_out])), [len(inputs)]
    )
    trees = HistGradientBoostingRegressor(max_iter=50, max_bins=63, random_state=0)
    return forecast + trees.fit(inputs, targets - fitted).predict(held_out)


def forest(inputs: np.ndarray, targets: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """For rare outcomes, with fewer steps than inputs."""
    return RandomForestRegressor(30, random_state=0).fit(inputs, targets).predict(held_out)


def recall(inputs: np.ndarray, targets: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """For a feature that is itself a forecast, or NaN. A forest on the window fills the gaps."""
    recalled = held_out[:, -1]
    guessed = forest(inputs[:, :-1], targets, held_out[:, :-1])
    return np.where(np.isnan(recalled), guessed, recalled)


@dataclass(frozen=True)
class Forecast:
    """Two forecasts get the window and one feature, read from the window or from all the past.

    So a gain is information that the window lacks, not a handier form of what it holds.
    """

    feature: PastFeature
    target: Target
    learner: Learner = boosted

    def check(self, make_env: MakeEnv, data: mg.Trajectories, order: int) -> ProofResult:
        histories, windows, targets = self._scored_steps(data, order)
        inputs = _inputs(windows, data.action_variables[0].n_categories)
        block_steps = min(BLOCK_STEPS, data.n_steps // MIN_BLOCKS)
        blocks = np.array([history.elapsed // block_steps for history in histories])
        without = self._block_losses(inputs, windows, targets, blocks)
        with_past = self._block_losses(inputs, histories, targets, blocks)
        gains = (without - with_past) / max(without.mean(), np.finfo(float).tiny)
        gain = gains.mean()
        standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
        figures = {"steps": len(targets), "gain": gain, "standard_error": standard_error}
        return ProofResult(bool(gain > MIN_STANDARD_ERRORS * standard_error), figures)

    def _scored_steps(
        self, data: mg.Trajectories, order: int
    ) -> tuple[list[History], list[History], np.ndarray]:
        """The whole past, the window and the target of each step that has a target."""
        histories = []
        targets = []
        for history, outcome in steps(data, order):
            target = self.target(history.window(order), outcome)
            if not np.isnan(target):
                histories.append(history)
                targets.append(target)
        return histories, [history.window(order) for history in histories], np.array(targets)

    def _block_losses(
        self,
        inputs: np.ndarray,
        pasts: list[History],
        targets: np.ndarray,
        blocks: np.ndarray,
    ) -> np.ndarray:
        inputs = np.column_stack([inputs, np.array([self.feature.read(past) for past in pasts])])
        forecasts = np.empty(len(targets))
        for held_out in (blocks % 2 == 0, blocks % 2 == 1):
            train = ~held_out
            forecasts[held_out] = self.learner(inputs[train], targets[train], inputs[held_out])
        return np.bincount(blocks, (targets - forecasts) ** 2)[np.unique(blocks)]

    def describe(self, order: int, figures: dict[str, float]) -> str:
        return (
            f"Forecast: beyond a window of {order}, {self.feature.name} removes "
            f"{100 * figures['gain']:.1f} ± {100 * figures['standard_error']:.1f}% of the error"
        )


def _inputs(windows: list[History], n_actions: int) -> np.ndarray:
    """Older observations as differences, which lose nothing and which trees can use."""
    observations = np.array([window.observations for window in windows])
    actions = np.array([window.actions for window in windows])
    if 0 < n_actions <= MAX_ONE_HOT:
        actions = actions[..., None] == np.arange(n_actions)
    parts = observations[:, -1], np.diff(observations, axis=1), actions
    columns = np.hstack([part.reshape(len(windows), -1) for part in parts]).T
    return np.column_stack(list({column.tobytes(): column for column in columns}.values()))
