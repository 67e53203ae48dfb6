"""Find the tables that improve held-out forecasts."""

from collections.abc import Iterator

import numpy as np

from markov_gym.forecasting.group_means import held_out_means
from markov_gym.forecasting.held_out import best_errors
from markov_gym.state.linear.candidates import FEW_VALUES
from markov_gym.state.linear.search import LASTING_SHARE
from markov_gym.state.linear.subspace import MAX_COLUMNS
from markov_gym.state.memories.table import MemoryTable
from markov_gym.state.search.contest import SMALLEST_SHARE, MemoryContest, Proposal
from markov_gym.state.search.table_plans import Plan, Planner
from markov_gym.state.steps import sums_before

# Greater counts are not told apart.
MAX_COUNT = 64
# Beside the plain mean: two that forget, and the last value.
FORGETTING_RATES = (0.1, 0.3, 1.0)
# Where there are rewards, a gain on an observation counts this much beside one on them.
OBSERVATION_WEIGHT = 0.2


def propose(contest: MemoryContest) -> Iterator[Proposal]:
    """The best table, then the best for the errors that are left once it is accepted, and so on."""
    weights = _target_weights(contest)
    if not weights.any():
        return
    planner = Planner(contest.steps, contest.layout, contest.rows)
    trials = [_TableTrial(contest, planner, plan) for plan in planner.plans()]
    is_markov = contest.problem.selection.order == 1
    needed = LASTING_SHARE if is_markov else SMALLEST_SHARE
    room = MAX_COLUMNS

    def score(trial: _TableTrial, errors: np.ndarray) -> float:
        shares = contest.shares(errors, trial.improve(errors))
        # Rounded, so that the earlier of two equals wins on every processor.
        return round(float(np.max(weights * shares)), 6)

    while True:
        quick_errors = contest.quick_errors()
        trials = [t for t in trials if t.plan.size <= room and score(t, quick_errors) > needed]
        if not trials:
            return
        errors = contest.errors()
        trials = [t for t in trials if score(t, t.given_cell(errors)) > needed]
        if not trials:
            return
        best = max(trials, key=lambda trial: score(trial, errors))
        trials.remove(best)
        room -= best.plan.size
        if best.plan.value:
            best = _at_best_rate(contest, planner, best, errors)
        yield Proposal(best.table(), best.description(), best.improve, stands_alone=True)


def _at_best_rate(
    contest: MemoryContest, planner: Planner, plain: "_TableTrial", errors: np.ndarray
) -> "_TableTrial":
    """A mean forgets only if that is clearly better, since it then stays noisy for ever."""
    best = plain
    for rate in FORGETTING_RATES:
        trial = _TableTrial(contest, planner, plain.plan, rate)
        if contest.shares(best.improve(errors), trial.improve(errors)).any():
            best = trial
    return best


def _target_weights(contest: MemoryContest) -> np.ndarray:
    """Where a window passed, a table would only tell a weak learner where it is, or what pays."""
    varies = np.count_nonzero(contest.targets, axis=0) > 0
    if contest.problem.selection.order is not None:
        observation_weight = 0.0
    elif varies[contest.is_outcome].any():
        observation_weight = OBSERVATION_WEIGHT
    else:
        observation_weight = 1.0
    return np.where(varies, np.where(contest.is_outcome, 1.0, observation_weight), 0.0)


class _TableTrial:
    """A plan run over the rollouts, and judged by the cell that bears on each step.

    The forecast is the mean, in the other folds, over the steps whose cell held about the same.
    """

    def __init__(
        self, contest: MemoryContest, planner: Planner, plan: Plan, least_rate: float = 0.0
    ) -> None:
        self.plan = plan
        self._contest = contest
        self._least_rate = least_rate
        self._value = plan.value.as_value(planner.windows) if plan.value else None
        queries = plan.query.of_rows(planner.windows[contest.rows]) if plan.query else 0
        choices = 0 if plan.choices is None else plan.choices
        self._cells = np.broadcast_to(plan.shown[queries, choices], len(contest.rows))
        counts, means = self._entries(planner.windows)
        self._counts = np.minimum(counts, MAX_COUNT)

        if not plan.value:
            groups = self._counts
        elif means.shape[1] == 1:
            groups = np.where(counts > 0, 1 + _quantile_bins(means[:, 0]), 0)
        else:
            groups = np.where(counts > 0, 1 + means.argmax(axis=1), 0)
        self._groupings = [groups]
        if plan.choices is None and contest.steps.actions.any():
            # One cell is shown, so it may say which action pays.
            actions = planner.coming_actions
            if actions is None:
                actions = _quantile_bins(contest.steps.actions[contest.rows, 0])
            self._groupings.append(groups * (actions.max() + 1) + actions)
        if self._counts_named_values():
            self._groupings += self._leads(planner.windows)
        if not contest.is_reward_open.all():
            is_open = contest.is_reward_open
            self._groupings += [np.where(is_open, 1 + groups, 0) for groups in self._groupings]

    def improve(self, errors: np.ndarray) -> np.ndarray:
        """``errors``, less what the cell's contents forecast."""
        return self._less_means(errors, self._groupings, self._contest.folds)

    def given_cell(self, errors: np.ndarray) -> np.ndarray:
        """``errors``, less what all the other steps that read the same cell forecast.

        A table must beat this too. Otherwise it only learns anew what holds in every episode.
        """
        return self._less_means(errors, [self._cells], folds=np.arange(len(errors)))

    def _less_means(
        self, errors: np.ndarray, groupings: list[np.ndarray], folds: np.ndarray
    ) -> np.ndarray:
        """A group's mean may forecast what the other learners leave, or do better without them."""
        both = np.hstack([errors, self._contest.targets])
        rivals = [errors]
        for groups in groupings:
            left = both - held_out_means(groups, folds, both)
            rivals += np.hsplit(left, 2)
        return best_errors(*rivals)

    def table(self) -> MemoryTable:
        plan = self.plan
        return MemoryTable(
            key=plan.key,
            writes_first=plan.writes_first,
            value=self._value,
            least_rate=self._least_rate,
            count_codes=self._count_codes(),
            query=plan.query,
            shown=plan.shown,
            marks_best=self._is_best_worth_marking(),
        )

    def _is_best_worth_marking(self) -> bool:
        """Whether each action has a cell with one amount in it: a mean, or a count of values."""
        if self._value:
            return self.plan.choices is not None and self._value.size == 1
        return self._counts_named_values()

    def _counts_named_values(self) -> bool:
        """Whether it shows how often each value was seen, and an action names one of them."""
        plan = self.plan
        if plan.value or plan.query:
            return False
        return plan.writes_first and plan.choices is not None

    def _leads(self, windows: np.ndarray) -> list[np.ndarray]:
        """How far the named value's count is from the greatest count, and from the least."""
        is_written = np.eye(self.plan.key.size, dtype=int)[self.plan.key.of_rows(windows)]
        counts = sums_before(is_written, self._contest.steps.episodes) + is_written
        counts = counts[self._contest.rows]
        named = counts[np.arange(len(counts)), self._cells]
        return [counts.max(axis=1) - named, named - counts.min(axis=1)]

    def description(self) -> str:
        plan = self.plan
        if not plan.value:
            contents = "the count"
        elif self._least_rate == 1:
            contents = f"the count and the last {plan.value.name}"
        elif self._least_rate > 0:
            contents = f"the count and the recent mean of {plan.value.name}"
        else:
            contents = f"the count and the mean of {plan.value.name}"
        return f"a table with {contents} for each {plan.key_name}, {plan.where}"

    def _count_codes(self) -> np.ndarray:
        """A count that is itself the answer is one-hot: an agent learns that far sooner.

        Any other is shown as ``2 / (1 + count)``, centred, which says how new the cell is.
        """
        counts = np.arange(MAX_COUNT + 1)
        novelty = 2 / (1 + counts) - np.mean(2 / (1 + self._counts))
        if self.plan.value or not self.plan.writes_first:
            return novelty[:, None]
        scaled = (counts - self._counts.mean()) / max(self._counts.std(), 1)
        if self.plan.choices is not None:
            return np.column_stack([novelty, scaled])
        n_counts = self._counts.max() + 1
        return np.column_stack([np.eye(n_counts), scaled[:n_counts]])

    def _entries(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each step, the count and the means that the live table would show in its cell."""
        plan = self.plan
        steps = self._contest.steps
        rows = self._contest.rows
        first_cells = steps.episodes * (plan.key.size + 1)

        # The writes, sorted by episode, then by cell, then by time.
        written = np.flatnonzero((steps.ages > 0) | plan.writes_first)
        cells = (first_cells + plan.key.of_rows(windows))[written]
        order = np.argsort(cells, kind="stable")
        written = written[order]
        cells = cells[order]
        counts = np.arange(1, len(cells) + 1) - np.searchsorted(cells, cells)
        values = self._value(windows[written]) if self._value else np.zeros((len(cells), 0))
        means = _running_means(values, counts, self._least_rate)

        # Each step reads the latest write to its cell, if there was one.
        read = first_cells[rows] + self._cells
        n_rows = len(windows)
        latest = np.searchsorted(cells * n_rows + written, read * n_rows + rows, side="right") - 1
        is_filled = (latest >= 0) & (cells[latest] == read)
        shown_counts = np.where(is_filled, counts[latest], 0)
        shown_means = np.where(is_filled[:, None], means[latest], 0)
        return shown_counts, shown_means


def _running_means(values: np.ndarray, counts: np.ndarray, least_rate: float) -> np.ndarray:
    """``MemoryTable``'s means after each write, for runs of writes whose ``counts`` rise from 1."""
    sums = np.cumsum(values, axis=0)
    run_starts = np.arange(len(counts)) - counts + 1
    means = (sums - sums[run_starts] + values[run_starts]) / (counts[:, None] + 1)
    for write in np.flatnonzero(least_rate * (counts + 1) > 1).tolist():
        before = means[write - 1] if counts[write] > 1 else 0
        means[write] = before + least_rate * (values[write] - before)
    return means


def _quantile_bins(values: np.ndarray) -> np.ndarray:
    # Rounded, so that equal means share a bin whatever the order of their sums.
    values = values.round(6)
    return np.searchsorted(np.quantile(values, np.arange(1, FEW_VALUES) / FEW_VALUES), values)
