"""How much of the memory a state keeps, and what its user should be warned of."""

from dataclasses import replace

import numpy as np

from markov_gym.forecasting.held_out import best_errors
from markov_gym.state.fitted import FittedState
from markov_gym.state.linear.candidates import Candidates
from markov_gym.state.linear.search import ENOUGH_CAPTURED
from markov_gym.state.problem import Problem
from markov_gym.state.search import estimates, tables
from markov_gym.state.search.contest import MAX_INPUTS, MemoryContest
from markov_gym.state.search.learners import fit_ridge
from markov_gym.state.steps import ERROR_FLOOR, unit_columns
from markov_gym.verdict.advice import advice


def assessed(contest: MemoryContest, state: FittedState) -> FittedState:
    """``state`` with its share of the memory, and with cautions about what it leaves."""
    options, with_withheld = _withheld_inputs(contest)
    has_lasting_memory = any(memory.initial().size for memory in state.memories)
    is_from_window = state.captured is None and not has_lasting_memory
    if not is_from_window or with_withheld is not None:
        captured = _captured(contest, with_withheld)
        if not has_lasting_memory and state.captured is not None:
            # The linear search looked further back and further ahead than the contest does.
            captured = min(captured, state.captured)
        state = replace(state, captured=captured)
    if with_withheld is None:
        return replace(state, cautions=shortfalls(contest.problem, state))
    share = contest.shares(contest.errors(), with_withheld).max()
    caution = (
        f"The state leaves memory that it could keep. Pass {options}: that removes {share:.0%} "
        "of the error of one held-out forecast."
    )
    return replace(state, cautions=(caution,))


def _captured(contest: MemoryContest, with_withheld: np.ndarray | None) -> float:
    """``kept / (kept + missed)``, each summed over the targets as shares of their errors.

    ``kept`` is what the state removes from the error of the observation alone. ``missed`` is what
    the best rival clearly removes beyond that: learners on the raw window, or memories of inputs
    that the state was not allowed.
    """
    order = min(contest.problem.selection.max_order, MAX_INPUTS // contest.layout.stride)
    layout, windows = contest.windows(max(order, 2))
    older_steps = unit_columns(windows[contest.rows, : -layout.observation_size])
    best = contest.errors_with(older_steps)
    if with_withheld is not None:
        best = best_errors(best, with_withheld)

    own = contest.errors()
    loss_without = np.square(contest.errors_without_memory()).mean(axis=0)
    own_loss = np.square(own).mean(axis=0)
    kept = np.maximum(loss_without - own_loss, 0)
    missed = contest.shares(own, best) * (own_loss + ERROR_FLOOR)
    if not missed.any():
        return 1.0
    weights = 1 / (loss_without + ERROR_FLOOR)
    return float(weights @ kept / (weights @ (kept + missed)))


def _withheld_inputs(contest: MemoryContest) -> tuple[str, np.ndarray | None]:
    """The options that are off; and the errors with them on, if those are clearly smaller."""
    data = contest.problem.data
    layout = replace(
        contest.layout, action_variables=data.action_variables, include_rewards=data.has_rewards
    )
    options = []
    if layout.action_variables != contest.layout.action_variables:
        options.append("include_actions=True")
    if layout.include_rewards != contest.layout.include_rewards:
        options.append("include_rewards=True")
    # Where a window passed, the state's own test tells whether something was withheld.
    if not options or contest.problem.selection.order is not None:
        return "", None

    wider = contest.drawing_on(layout)
    for propose in (tables.propose, estimates.propose):
        for proposal in propose(wider):
            wider.accepted.append(proposal)
    errors = best_errors(wider.errors(), _less_withheld_sums(wider, contest))
    if not contest.shares(contest.errors(), errors).any():
        return "", None
    return " and ".join(options), errors


def _less_withheld_sums(wider: MemoryContest, contest: MemoryContest) -> np.ndarray:
    """The state's errors, less a ridge on the last values and fading sums of withheld inputs."""
    layout = replace(wider.layout, k=2)
    first_withheld = layout.observation_size + contest.layout.action_size
    end = layout.stride - 1 if contest.layout.include_rewards else layout.stride
    candidates = Candidates(wider.steps, layout)
    parts = [*candidates.recent(), *candidates.sums()]
    withheld = [part for part in parts if first_withheld <= part.columns[0] < end]
    if not withheld:
        return contest.errors()
    columns = unit_columns(candidates.values(withheld)[contest.rows])
    return contest.held_out(fit_ridge, columns, contest.errors())


def shortfalls(problem: Problem, state: FittedState) -> tuple[str, ...]:
    """What the state fails to do, and what to try."""
    selection = problem.selection
    if not selection.conclusive:
        return (f"{selection.summary} The state may lack memory. Use more steps.",)
    if selection.cause and not state.memories:
        return (f"{selection.summary} {advice(selection).text}",)
    remedies = "more steps, a policy= that reaches what matters, or a recurrent policy"
    if problem.data.action_variables and not problem.layout.action_variables:
        remedies = f"include_actions=True, {remedies}"
    if state.captured is not None and state.captured < ENOUGH_CAPTURED:
        return (
            f"The state leaves most of the memory: it keeps {state.captured:.0%}. Try {remedies}.",
        )
    if state.pvalue is not None and not problem.passes(state):
        return (
            f"The state does not pass its own Markov test (p = {state.pvalue:.2g}), so it leaves "
            f"some memory. If an agent falls short with it, try {remedies}.",
        )
    return ()
