"""The default test: a fast screen, and a second stage where the learner may be the limit."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from markov_gym.inference.moments import findings
from markov_gym.inference.moments.confirmation import Confirmation, confirm
from markov_gym.inference.moments.doubts import doubts
from markov_gym.inference.moments.prepared import Prepared
from markov_gym.inference.moments.screen import Problem, Screen
from markov_gym.learners.chunks import Threads
from markov_gym.verdict.results import MarkovTestResult

SUSPECT = np.log(0.1)
DECISIVE = np.log(1e-4)
# A pass is "cannot tell" if memory explaining this share of the error could have gone unseen.
MAX_HIDDEN_SHARE = 0.1
# So is a pass that rests on networks with fewer steps than this, in all or for each input.
MIN_NETWORK_STEPS = 1000
MIN_NETWORK_STEPS_PER_INPUT = 50


def default_test(
    prepared: Prepared,
    order: int,
    lookback: int,
    regressor: Any,
    rng: np.random.Generator,
    threads: Threads,
) -> MarkovTestResult:
    problem = Problem(prepared, order, lookback, rng)
    n_steps = len(problem.rows)
    result = MarkovTestResult(order, 1.0, 0.0, method="default", n_steps=n_steps, lookback=lookback)
    if not (problem.targets.signals and problem.past.signals):  # nothing varies to be remembered
        hidden = _detectable_share(n_steps, 1.0)
        return replace(result, hidden_share=hidden, enough_data=hidden <= MAX_HIDDEN_SHARE)

    screen = Screen(problem, regressor, rng, threads)
    pvalues, confirmations = _target_pvalues(problem, screen, rng, threads)
    pvalue = min(pvalues.values())
    found = [
        findings.finding(problem, screen, t, p)
        for t, p in pvalues.items()
        if screen.log_bounds[t] < SUSPECT or p == pvalue
    ]
    overruled = [
        c
        for t, c in confirmations.items()
        if c.pvalue > np.exp(screen.log_bounds[t]) and c.pvalue >= 0.01
    ]
    hidden = _detectable_share(screen.n_effective, float(np.median(screen.weights.max(axis=0))))
    enough_data = hidden <= MAX_HIDDEN_SHARE
    hidden = min((hidden**0.5 + float(np.median(screen.forward.tolerances))) ** 2, 1)
    if overruled:
        hidden = max(hidden, float(np.median([c.required_share for c in overruled])))
        needed = max(MIN_NETWORK_STEPS, MIN_NETWORK_STEPS_PER_INPUT * problem.design.n_linear)
        enough_data &= n_steps >= needed
    return replace(
        result,
        pvalue=max(pvalue, float(np.finfo(float).tiny)),
        statistic=float(screen.moments.z.max()),
        hidden_share=hidden,
        enough_data=bool(enough_data),
        learner_limited=bool(overruled),
        findings=tuple(sorted(found, key=lambda f: (max(f.pvalue, 1e-3), -f.share))),
        evidence=findings.evidence(problem, screen),
    )


def _target_pvalues(
    problem: Problem, screen: Screen, rng: np.random.Generator, threads: Threads
) -> tuple[dict[int, float], dict[int, Confirmation]]:
    """Each target's p-value, adjusted for all: the larger of its two stages' where both ran."""
    bounds = screen.log_bounds
    doubtful, solved, hard = doubts(problem, screen)
    confirmations = {int(t): Confirmation(1.0, 0.0) for t in np.flatnonzero(solved)}
    suspects = np.flatnonzero(doubtful & ~solved & (bounds < SUSPECT)).tolist()
    tested = set(range(len(bounds)))
    if (bounds[~doubtful] < DECISIVE).any():
        tested -= set(suspects)  # the verdict is settled, so spare the networks
    elif suspects:
        confirmations |= confirm(problem, screen, suspects, hard[suspects], rng, threads)

    pvalues = {t: float(np.exp(min(bounds[t], 0))) for t in sorted(tested)}
    for target, confirmation in confirmations.items():
        pvalues[target] = max(pvalues[target], confirmation.pvalue)
    if standing := sorted(tested - confirmations.keys()):
        strongest = min(standing, key=lambda target: bounds[target])
        pvalues[strongest] = screen.moments.pvalue(bounds[strongest], rng)
    return pvalues, {t: c for t, c in confirmations.items() if not solved[t]}


def _detectable_share(n_steps: int, weight: float) -> float:
    """The share of the error that one past feature must explain to be found 4 times in 5."""
    z = -ndtri(0.01 * min(weight, 1e-3) / 2) + ndtri(0.8)
    return float(min(z**2 / max(n_steps, 1), 1))
