"""The second stage: is it memory, or does history only help a learner that is still learning?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from markov_gym.inference.moments.screen import Problem, Screen
from markov_gym.inference.moments.trial import Trial
from markov_gym.learners.chunks import Threads

# The learner is the limit if a network, or twice the data, cuts its error by this share.
LIMITED_GAIN = 0.1
# History must then cut the error by more than this many doublings of the data would.
DOUBLINGS = 1.5
# A reward often measures what the observation omits by design, such as a robot's forward speed.
# No window supplies that, so on hard dynamics a past reward must remove nearly all the error.
REWARD_GAIN = 0.9
# About how much the log of a loss varies from one training run to the next.
TRAINING_NOISE = 0.04
TRAINING_NOISE_AT_A_THRESHOLD = 0.25


@dataclass(frozen=True)
class Confirmation:
    """For one target that the learner limits: the evidence, and the cut that it asked for."""

    pvalue: float
    required_share: float


def confirm(
    problem: Problem,
    screen: Screen,
    suspects: list[int],
    hard: np.ndarray,
    rng: np.random.Generator,
    threads: Threads,
) -> dict[int, Confirmation]:
    """Test again each suspect target that the learner limits; the screen stands for the others."""
    trial = Trial(problem, screen, suspects, rng)
    half, full = threads.map(trial.losses, (0.5, 1.0))
    ridge = trial.screen_losses
    # Twice the data also helps a network that merely overfits, and that one loses to the ridge.
    competitive = _gain(ridge, full) > -LIMITED_GAIN
    learning = np.maximum(_gain(ridge, full), _gain(half, full) * competitive)
    # Dynamics that are hard to learn are so as a whole, even where one variable shows no gain.
    observed = [problem.targets.signals[t].role == "observation" for t in suspects]
    overall = learning[observed].mean() if any(observed) else 0
    limited = hard | (np.maximum(learning, overall) > LIMITED_GAIN)
    if not limited.any():
        return {}

    informed, blanked = trial.losses_with_history()
    # A network that does as well with its history blanked out was only luckier in training.
    best = ridge
    for rival in (full, blanked):
        best = np.where(_gain(best, rival) > 0, rival, best)
    doubling = -np.log1p(-_gain(half, full))
    margins = DOUBLINGS * np.maximum(doubling, np.median(doubling))
    graded = problem.targets.per_target(problem.targets.graded)[suspects] > 0
    noise = np.where(hard & ~graded, TRAINING_NOISE_AT_A_THRESHOLD, TRAINING_NOISE)
    confirmations = {}
    for i in np.flatnonzero(limited):
        by_reward = overall > LIMITED_GAIN and _best_role(problem, screen, suspects[i]) == "reward"
        margin = max(margins[i], -np.log1p(-(REWARD_GAIN if by_reward else LIMITED_GAIN)))
        relative = best[:, i] / best[:, i].mean() - informed[:, i] / informed[:, i].mean()
        error = np.hypot(relative.std(ddof=1) / np.sqrt(len(relative)), noise[i])
        excess = np.log(best[:, i].sum() / informed[:, i].sum()) - margin
        pvalue = stdtr(len(relative) - 1, -excess / error) * limited.sum()
        required = -np.expm1(-margin - 3 * error)
        confirmations[suspects[i]] = Confirmation(float(min(pvalue, 1)), float(required))
    return confirmations


def _gain(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return 1 - after.sum(axis=0) / before.sum(axis=0)


def _best_role(problem: Problem, screen: Screen, target: int) -> str:
    """The role of the past variable that explains most of a target's error."""
    shares = screen.moments.shares[screen.owners == target].max(axis=0)
    return problem.past.signals[shares.argmax()].role
