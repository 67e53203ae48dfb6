"""Linear memories for one set of rollouts, from the fewest numbers to the whole window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from markov_gym.forecasting.folds import episode_folds
from markov_gym.forecasting.scaling import NEGLIGIBLE_VARIANCE, Scaler
from markov_gym.history.layout import WindowLayout
from markov_gym.state.linear.candidates import Candidate, Candidates
from markov_gym.state.linear.future import Unexplained
from markov_gym.state.linear.subspace import PastRegression
from markov_gym.state.steps import StepTable

N_FOLDS = 5
# Forecasts look as many steps ahead as the tested window is long, within these bounds.
SHORTEST_HORIZON = 4
LONGEST_HORIZON = 32
# To overrule a window that passed the test, an old sign must explain this share of an error.
LASTING_SHARE = 0.25
# A state that keeps less than this share of history's gain leaves most of the memory.
ENOUGH_CAPTURED = 0.5


@dataclass(frozen=True, eq=False)
class LinearMemory:
    """``weights @ columns + offset``, where the columns are those of ``parts`` side by side."""

    parts: Sequence[Candidate] = ()
    weights: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    offset: np.ndarray = field(default_factory=lambda: np.zeros(0))
    captured: float | None = None


class _Pool:
    """Candidates as columns at unit spread, with a block of columns for each."""

    def __init__(self, parts: Sequence[Candidate], table: np.ndarray) -> None:
        self.parts = parts
        # One-hot columns go to unit spread too, so that the penalty weighs alike on all.
        self.scaler = Scaler(table)
        self.scaler.scale = np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), np.inf)
        self.table = self.scaler(table)
        ends = np.cumsum([len(part.columns) for part in parts])
        self.blocks = np.split(np.arange(ends[-1]), ends[:-1])

    def columns(self, chosen: Sequence[int]) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=int), *(self.blocks[i] for i in chosen)])

    def select(self, regression: PastRegression, among: Sequence[int]) -> list[int]:
        """The candidates worth keeping."""
        blocks = [self.blocks[i] for i in among]
        groups = [self.parts[i].group for i in among]
        preferences = [self.parts[i].preference for i in among]
        return [among[i] for i in regression.select(blocks, groups, preferences)]

    def spanning(self, chosen: Sequence[int]) -> np.ndarray:
        """Rows that pick as many of the chosen columns as are linearly independent."""
        columns = self.columns(chosen)
        if not len(columns):
            return np.zeros((0, 0))
        # Without pivoting, so that the choice among equal columns is not left to rounding.
        triangle = np.linalg.qr(self.table[:, columns], mode="r")
        new_variances = np.square(np.diag(triangle)) / len(self.table)
        return np.eye(len(columns))[np.flatnonzero(new_variances > NEGLIGIBLE_VARIANCE)]

    def memory(
        self, chosen: Sequence[int], directions: np.ndarray, captured: float | None = None
    ) -> LinearMemory:
        """The ``directions`` of the chosen candidates, each at zero mean and unit spread."""
        columns = self.columns(chosen)
        spreads = (self.table[:, columns] @ directions.T).std(axis=0)
        weights = directions / spreads[:, None] / self.scaler.scale[columns]
        offset = -weights @ self.scaler.center[columns]
        return LinearMemory([self.parts[i] for i in chosen], weights, offset, captured)


class LinearSearch:
    """Forecasts the targets of ``steps`` from its windows in ``layout``, of order 2 or more.

    Args:
        order: The part of the window that was tested. Forecasts look as far ahead.
        skip: Leave out this many steps at the start of each episode.
    """

    def __init__(
        self, steps: StepTable, layout: WindowLayout, order: int, skip: int, seed: int | None
    ) -> None:
        self.layout = layout
        self._order = order
        rng = np.random.default_rng(seed)
        self._unexplained = Unexplained(steps, skip, rng)
        episodes = steps.episodes[self._unexplained.used]
        self._folds = episode_folds(episodes, N_FOLDS, rng, pieces_per_fold=2)
        self._candidates = Candidates(steps, layout)
        self._recent = self._candidates.recent()

    def outlasts_window(self) -> bool:
        """Whether something seen long ago explains much of an error that the window leaves."""
        return self._explains_much(self._candidates.cues() + self._candidates.signs())

    def has_distant_lag(self, beyond: int) -> bool:
        """Whether one value from ``beyond`` steps back, or more, explains much of such an error."""
        return self._explains_much(self._candidates.distant(beyond))

    def from_window(self) -> Iterator[LinearMemory]:
        """Ever larger memories. The last holds the whole window, so it loses nothing."""
        if not self._recent:
            yield LinearMemory()
            return
        pool = self._pool(self._recent)
        size = 0
        for chosen, directions in self._ever_more_directions(pool):
            if len(directions) > size:
                size = len(directions)
                yield pool.memory(chosen, directions)

    def with_sums(self, signs_only: bool = False) -> LinearMemory:
        """The directions of the window and of fading sums that improve held-out forecasts."""
        cues = self._candidates.cues()
        sums = self._candidates.signs() if signs_only else self._candidates.sums()
        parts = [*cues, *sums, *self._recent]
        if not parts:
            return LinearMemory(captured=0.0)
        pool = self._pool(parts)
        regression = self._regression(pool)
        always_kept = range(len(cues))
        others = range(len(cues), len(parts))
        near = [i for i in others if parts[i].lag < self._order]
        memories = []
        for among in (near, others):
            chosen = pool.select(regression, among)
            forecasting = regression.directions(pool.columns(chosen))
            directions = block_diag(forecasting, pool.spanning(always_kept))
            chosen += always_kept
            captured = regression.share_captured(pool.columns(chosen), directions)
            memories.append(pool.memory(chosen, directions, captured))
            # Distant lags can learn the timing of the rollouts, so they are a last resort.
            if captured >= ENOUGH_CAPTURED or len(among) == len(others):
                break
        return max(memories, key=lambda memory: memory.captured or 0)

    def _explains_much(self, parts: Sequence[Candidate]) -> bool:
        if not parts:
            return False
        future_errors, _ = self._future
        if not future_errors.any():
            return False
        tested = [part for part in self._recent if part.lag < self._order]
        pool = self._pool([*tested, *parts])
        given = pool.columns(range(len(tested)))
        blocks = pool.blocks[len(tested) :]
        return self._regression(pool).largest_share(blocks, given) > LASTING_SHARE

    def _ever_more_directions(self, pool: _Pool) -> Iterator[tuple[Sequence[int], np.ndarray]]:
        regression = self._regression(pool)
        everything = range(len(pool.parts))
        chosen = pool.select(regression, everything)
        # To hold a variable's older lag at the next step, the state needs its newer ones now.
        variable = [part.columns[0] % self.layout.stride for part in pool.parts]
        oldest_chosen = {variable[i]: i for i in sorted(chosen)}
        unbroken = [i for i in everything if i <= oldest_chosen.get(variable[i], -1)]
        with_gaps = {variable[i] for i in unbroken if i not in chosen}
        if with_gaps:
            gapless = [i for i in chosen if variable[i] not in with_gaps]
            yield gapless, regression.directions(pool.columns(gapless))
        yield chosen, regression.directions(pool.columns(chosen))
        for lossless in (unbroken, everything):
            independent = pool.spanning(lossless)
            columns = pool.columns(lossless)[independent.any(axis=0)]
            yield lossless, regression.all_directions(columns) @ independent

    @cached_property
    def _future(self) -> tuple[np.ndarray, np.ndarray]:
        horizon = int(np.clip(self._order, SHORTEST_HORIZON, LONGEST_HORIZON))
        return self._unexplained.future(horizon)

    def _pool(self, parts: Sequence[Candidate]) -> _Pool:
        return _Pool(parts, self._candidates.values(parts)[self._unexplained.used])

    def _regression(self, pool: _Pool) -> PastRegression:
        return PastRegression(self._unexplained.past(pool.table), *self._future, self._folds)
