"""For which targets a rejection by the screen might be the learner's fault."""

from typing import NamedTuple

import numpy as np

from markov_gym.inference.moments.screen import Problem, Screen
from markov_gym.inference.moments.trial import EXACT

# Dynamics on which nonlinear features gain less than this leave a stronger learner little to do.
NONLINEAR_GAIN = 0.05
# Dynamics that leave less than this share of their change unexplained have no noise to speak of.
NOISELESS = 0.01
# Fewer events than this do not show a learner where they happen.
FEW_EVENTS = 100


class Doubts(NamedTuple):
    """Flags for each target.

    Attributes:
        doubtful: The second stage must confirm a rejection.
        solved: Doubtful, but the error is too small to matter.
        hard: The learner is the limit, whatever the networks show.
    """

    doubtful: np.ndarray
    solved: np.ndarray
    hard: np.ndarray


def doubts(problem: Problem, screen: Screen) -> Doubts:
    targets = problem.targets
    if screen.exact:
        return Doubts(*np.zeros((3, len(targets.signals)), dtype=bool))
    errors = targets.per_target(np.square(screen.errors).mean(axis=0))
    observed = np.array([signal.role == "observation" for signal in targets.signals])
    nonlinear = screen.nonlinear_gain > NONLINEAR_GAIN
    nonlinear_dynamics = observed.any() and screen.nonlinear_gain[observed].mean() > NONLINEAR_GAIN
    noiseless_dynamics = observed.any() and np.median(errors[observed]) < NOISELESS

    # A yes-or-no outcome is often a sharp threshold, which smooth learners blur.
    binary = ~observed & (targets.per_target(targets.graded) == 0)
    events = np.minimum((targets.values > 0).sum(axis=0), (targets.values < 0).sum(axis=0))
    hard = binary & (targets.per_target(events) < FEW_EVENTS)
    hard |= noiseless_dynamics & ~observed & (binary | nonlinear)
    doubtful = nonlinear | nonlinear_dynamics | hard
    return Doubts(doubtful, doubtful & (errors < EXACT**2), hard)
