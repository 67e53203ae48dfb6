"""Candidate memories for one set of rollouts, from the fewest numbers to the whole window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.layout import WindowLayout
from markov_gym.state import candidates
from markov_gym.state.candidates import Candidate
from markov_gym.state.forecasts import Forecasts
from markov_gym.state.subspace import PastRegression

N_FOLDS, SHORTEST_HORIZON, LONGEST_HORIZON = 5, 4, 32
LASTING_SHARE, ENOUGH_CAPTURED = 0.25, 0.4


@dataclass(frozen=True, eq=False)
class Memory:
    """``weights @ columns + offset``, where the columns are those of ``parts`` side by side."""

    parts: Sequence[Candidate] = ()
    weights: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    offset: np.ndarray = field(default_factory=lambda: np.zeros(0))
    captured: float | None = None


class _Pool:
    """Candidates as columns at unit spread, with a block of columns for each."""

    def __init__(self, parts: Sequence[Candidate], table: np.ndarray) -> None:
        self.parts, self.center = parts, table.mean(axis=0)
        self.scale = np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), np.inf)
        self.table = (table - self.center) / self.scale
        ends = np.cumsum([len(part.columns) for part in parts])
        self.blocks = np.split(np.arange(ends[-1]), ends[:-1])

    def columns(self, chosen: Sequence[int]) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=int), *(self.blocks[i] for i in chosen)])

    def select(self, regression: PastRegression, among: Sequence[int]) -> list[int]:
        """The candidates worth keeping."""
        blocks, parts = [self.blocks[i] for i in among], [self.parts[i] for i in among]
        groups, merits = [part.group for part in parts], [part.merit for part in parts]
        return [among[i] for i in regression.select(blocks, groups, merits)]

    def spanning(self, chosen: Sequence[int]) -> np.ndarray:
        """Rows that pick as many of the chosen columns as are linearly independent."""
        columns = self.columns(chosen)
        if not len(columns):
            return np.zeros((0, 0))
        # Without pivoting, so that the choice among equal columns is not left to rounding.
        lengths = np.abs(np.diag(np.linalg.qr(self.table[:, columns], mode="r")))
        return np.eye(len(columns))[np.flatnonzero(lengths > 1e-6 * np.sqrt(len(self.table)))]

    def memory(
        self,
        chosen: Sequence[int],
        directions: np.ndarray,
        captured: float | None = None,
    ) -> Memory:
        columns = self.columns(chosen)
        spreads = (self.table[:, columns] @ directions.T).std(axis=0)
        weights = directions / spreads[:, None] / self.scale[columns]
        parts = [self.parts[i] for i in chosen]
        return Memory(parts, weights, -weights @ self.center[columns], captured)


class MemorySearch:
    """Forecasts the ``targets`` of ``data`` from its windows in ``layout``, of order 2 or more.

    Args:
        order: The part of the window that was tested. Forecasts look as far ahead.
        skip: Leave out this many steps at the start of each episode.
    """

    def __init__(
        self,
        data: Trajectories,
        layout: WindowLayout,
        targets: Sequence[str],
        order: int,
        skip: int,
        seed: int | None,
    ) -> None:
        self._order = order
        self.layout = layout
        self._windows = np.concatenate(
            [layout.windows(e.observations, e.actions, e.rewards) for e in data]
        )
        self._forecasts = Forecasts(data, targets, skip, np.random.default_rng(seed))
        self._ages, self._folds = self._forecasts.ages, self._forecasts.folds(N_FOLDS)
        self._recent = candidates.window_candidates(layout, self._windows)

    def outlasts_window(self) -> bool:
        """Whether something seen long ago explains much of an error that the window leaves."""
        arguments = self.layout, self._windows, self._ages
        lasting = candidates.cue_candidates(*arguments) + candidates.sign_candidates(*arguments)
        if not (lasting and self._future[0].any()):
            return False
        pool = self._pool([*self._recent, *lasting])
        regression, given = self._regression(pool), pool.columns(range(len(self._recent)))
        return regression.largest_share(pool.blocks[len(self._recent) :], given) > LASTING_SHARE

    def from_window(self) -> Iterator[Memory]:
        """Ever larger memories. The last holds the whole window, so it loses nothing."""
        if not self._recent:
            yield Memory()
            return
        pool = self._pool(self._recent)
        regression = self._regression(pool)
        chosen = pool.select(regression, range(len(pool.parts)))
        # To hold a variable's older lag at the next step, the state needs its newer ones now.
        variable = [part.columns[0] % self.layout.stride for part in pool.parts]
        ends = {variable[i]: i for i in sorted(chosen)}
        unbroken = [i for i in range(len(variable)) if i <= ends.get(variable[i], -1)]
        with_gaps = {variable[i] for i in unbroken if i not in chosen}
        gapless, size = [i for i in chosen if variable[i] not in with_gaps], 0
        for fewer in [gapless, chosen] if with_gaps else [chosen]:
            if len(directions := regression.directions(pool.columns(fewer))) > size:
                size = len(directions)
                yield pool.memory(fewer, directions)
        for more in (unbroken, range(len(pool.parts))):
            if len(directions := pool.spanning(more)) > size:
                size = len(directions)
                yield pool.memory(more, directions)

    def with_sums(self, signs_only: bool = False) -> Memory:
        """The directions of the window and of fading sums that improve held-out forecasts."""
        arguments = self.layout, self._windows, self._ages
        cues = candidates.cue_candidates(*arguments)
        sums = (candidates.sign_candidates if signs_only else candidates.sum_candidates)(*arguments)
        parts = [*cues, *sums, *self._recent]
        if not parts:
            return Memory(captured=0.0)
        pool = self._pool(parts)
        regression, memories = self._regression(pool), []
        others, kept = range(len(cues), len(parts)), range(len(cues))
        for among in ([i for i in others if parts[i].lag < self._order], others):
            chosen = pool.select(regression, among)
            directions = block_diag(
                regression.directions(pool.columns(chosen)), pool.spanning(kept)
            )
            captured = regression.share_captured(pool.columns([*chosen, *kept]), directions)
            memories.append(pool.memory([*chosen, *kept], directions, captured))
            # Distant lags can learn the timing of the rollouts, so they are a last resort.
            if captured >= ENOUGH_CAPTURED or len(among) == len(others):
                break
        return max(memories, key=lambda memory: memory.captured or 0)

    @cached_property
    def _future(self) -> tuple[np.ndarray, np.ndarray]:
        horizon = min(max(self._order, SHORTEST_HORIZON), LONGEST_HORIZON)
        return self._forecasts.future_errors(horizon)

    def _pool(self, parts: Sequence[Candidate]) -> _Pool:
        table = candidates.values(parts, self._windows, self._ages)
        return _Pool(parts, table[self._forecasts.used])

    def _regression(self, pool: _Pool) -> PastRegression:
        return PastRegression(self._forecasts.past_errors(pool.table), *self._future, self._folds)
