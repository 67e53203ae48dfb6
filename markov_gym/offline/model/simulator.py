"""Steps that the logs lack, drawn from a one-step model of them."""

from typing import NamedTuple

import numpy as np

from markov_gym.offline.model.dynamics import FURTHEST_REACH, Dynamics
from markov_gym.offline.model.outcomes import OutcomeModel
from markov_gym.offline.protocols import VectorPolicy
from markov_gym.offline.transitions import Transitions
from markov_gym.offline.windows import one_step_longer, positions_in

# The logged steps that a model needs, and the most that it takes, for speed.
FEWEST_STEPS = 100
MAX_STEPS = 50_000
# Pessimism is free up to this many standard deviations beyond the logged range of an observation.
TRUSTED_REACH = 1.5
# Among actions of equal value, a charge this small prefers the middle of the data.
TIE_BREAK = 0.005


class SimulatedSteps(NamedTuple):
    """What follows each window and action.

    Attributes:
        ending: The chance that the step is terminal.
        reach: How far the new observation lies beyond the logged range, in standard deviations.
        novelty: What a pessimist should charge for it, in units of a typical reward.
    """

    windows: np.ndarray
    rewards: np.ndarray
    ending: np.ndarray
    reach: np.ndarray
    novelty: np.ndarray

    @classmethod
    def joined(cls, batches: list["SimulatedSteps"]) -> "SimulatedSteps":
        return cls(*(np.concatenate(column) for column in zip(*batches, strict=True)))


class Simulator:
    """Draws the next observation, and from the whole step predicts its reward and its end."""

    def __init__(self, steps: Transitions, random: np.random.Generator) -> None:
        self._steps = steps
        self._random = random
        self._next_columns = positions_in(steps.window, one_step_longer(steps.window))
        rows = np.sort(random.permutation(len(steps))[:MAX_STEPS])
        observed = steps.observed[rows]
        # A padded window hides part of the state, so its large error is not the system's noise.
        whole = observed & ~steps.padded[rows]
        usable = whole if whole.sum() > observed.sum() / 2 else observed
        self._dynamics = Dynamics(steps, rows[usable], random)
        self.noisy = self._dynamics.noisy

        inputs = steps.inputs(rows)
        following = steps.next_observations(rows)
        missing = ~observed
        if missing.any():
            following[missing] = self._dynamics.draw(inputs[missing], random.random(missing.sum()))
        whole_steps = np.hstack([inputs, following])
        self._reward = OutcomeModel(whole_steps, steps.rewards[rows], random)
        self._ending = OutcomeModel(whole_steps, steps.terminal[rows].astype(float), random)

        numbers = following[:, self._dynamics.continuous].astype(np.float64)
        self._centre = numbers.mean(axis=0)
        self._scale = numbers.std(axis=0) + 1e-30
        self._low = numbers.min(axis=0)
        self._high = numbers.max(axis=0)

    def step(
        self, windows: np.ndarray, actions: np.ndarray, uniforms: np.ndarray
    ) -> SimulatedSteps:
        """``uniforms`` in [0, 1) decide the noise of each step."""
        inputs = np.hstack([windows, actions], dtype=np.float64)
        following = self._dynamics.draw(inputs, uniforms)
        whole_steps = np.hstack([inputs, following])
        rewards = self._reward.predict(whole_steps)
        ending = self._ending.predict(whole_steps)
        longer = whole_steps
        if self._steps.layout.include_rewards:
            longer = np.hstack([inputs, rewards[:, None], following])
        next_windows = longer.take(self._next_columns, axis=1).astype(np.float32)
        reach, novelty = self._reach_and_novelty(following[:, self._dynamics.continuous])
        return SimulatedSteps(next_windows, rewards, ending, reach, novelty)

    def _reach_and_novelty(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beyond = np.maximum(self._low - numbers, numbers - self._high) / self._scale
        reach = np.clip(beyond.max(axis=1, initial=0), 0, FURTHEST_REACH)
        untrusted = np.maximum(reach - TRUSTED_REACH, 0)
        squared_distances = np.minimum(np.square((numbers - self._centre) / self._scale), 100)
        return reach, untrusted**2 + TIE_BREAK * squared_distances.mean(axis=1)

    def logged_windows(self, count: int) -> np.ndarray:
        """A sample of logged windows, a tenth of them from the starts of episodes."""
        steps = self._steps
        random = self._random
        rows = np.where(
            random.random(count) < 0.1,
            random.choice(steps.starts, count),
            random.choice(steps.current, count),
        )
        return steps.windows[rows]

    def visit(self, policy: VectorPolicy, count: int, length: int) -> np.ndarray:
        """Windows that ``policy`` reaches from logged ones."""
        n_paths = max(count // length, 1)
        windows = self.logged_windows(n_paths)
        visited = []
        for _ in range(length):
            visited.append(windows)
            step = self.step(windows, policy(windows), self._random.random(n_paths))
            terminates = self._random.random(n_paths) < step.ending
            restarts = terminates | (step.reach >= FURTHEST_REACH)
            windows = np.where(restarts[:, None], self.logged_windows(n_paths), step.windows)
        return np.concatenate(visited)


def suits_a_model(steps: Transitions) -> bool:
    n_inputs = steps.window_size + steps.layout.action_size
    enough = steps.observed.sum() >= max(FEWEST_STEPS, 2 * n_inputs)
    return bool(enough and not steps.windows_repeat and steps.continuous.any())


def stratified_uniforms(count: int, random: np.random.Generator) -> np.ndarray:
    """Uniform numbers without clumps, so that the donors are used evenly."""
    return (random.permutation(count) + random.random()) / count
