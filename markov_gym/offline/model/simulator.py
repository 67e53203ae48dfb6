"""Steps that the logs lack, drawn from a one-step model of them."""

from typing import NamedTuple

import numpy as np

from markov_gym.offline.model.dynamics import FURTHEST_REACH, Dynamics
from markov_gym.offline.model.outcomes import OutcomeModel
from markov_gym.offline.protocols import VectorPolicy
from markov_gym.offline.transitions import Transitions

FEWEST_STEPS, MAX_STEPS = 100, 50_000
# In standard deviations beyond the logged range of an observation.
TRUSTED_REACH = 1.5
TIE_BREAK = 0.005


class Drawn(NamedTuple):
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


class Simulator:
    def __init__(self, steps: Transitions, random: np.random.Generator) -> None:
        self._steps, self._random = steps, random
        rows = np.sort(random.permutation(len(steps))[:MAX_STEPS])
        # A padded window hides part of the state, so its large error is not the system's noise.
        whole = steps.observed[rows] & ~steps.padded[rows]
        usable = whole if 2 * whole.sum() > steps.observed[rows].sum() else steps.observed[rows]
        self._dynamics = Dynamics(steps, rows[usable], random)
        self.noisy = self._dynamics.noisy

        inputs = steps.inputs(rows)
        following = steps.windows[steps.following[rows], -steps.layout.observation_size :]
        if (lost := ~steps.observed[rows]).any():
            following[lost] = self._dynamics.draw(inputs[lost], random.random(lost.sum()))
        whole_steps = np.hstack([inputs, following])
        self._reward = OutcomeModel(whole_steps, steps.rewards[rows], random)
        self._ending = OutcomeModel(whole_steps, steps.terminal[rows].astype(float), random)

        numbers = following[:, self._dynamics.continuous].astype(np.float64)
        self._centre, self._scale = numbers.mean(axis=0), numbers.std(axis=0) + 1e-30
        self._low, self._high = numbers.min(axis=0), numbers.max(axis=0)

    def step(self, windows: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> Drawn:
        inputs = np.hstack([windows, actions], dtype=np.float64)
        following = self._dynamics.draw(inputs, uniforms)
        whole_steps = np.hstack([inputs, following])
        rewards = self._reward.predict(whole_steps)
        layout = self._steps.layout
        if layout.include_rewards:
            longer = np.hstack([inputs, rewards[:, None], following])
        else:
            longer = whole_steps
        numbers = following[:, self._dynamics.continuous]
        beyond = np.maximum(self._low - numbers, numbers - self._high) / self._scale
        reach = np.clip(beyond.max(axis=1, initial=0), 0, FURTHEST_REACH)
        # Among actions of equal value, the small second term prefers the middle of the data.
        distance = np.minimum(np.square((numbers - self._centre) / self._scale), 100)
        novelty = np.maximum(reach - TRUSTED_REACH, 0) ** 2 + TIE_BREAK * distance.mean(axis=1)
        new_windows = longer[:, layout.stride :].astype(np.float32)
        return Drawn(new_windows, rewards, self._ending.predict(whole_steps), reach, novelty)

    def logged_windows(self, count: int) -> np.ndarray:
        """A sample of logged windows, a tenth of them from the starts of episodes."""
        steps, random = self._steps, self._random
        rows = np.where(
            random.random(count) < 0.1,
            random.choice(steps.starts, count),
            random.choice(steps.current, count),
        )
        return steps.windows[rows]

    def visit(self, policy: VectorPolicy, count: int, length: int) -> np.ndarray:
        """Windows that ``policy`` reaches from logged ones."""
        windows, visited = self.logged_windows(max(count // length, 1)), []
        for _ in range(length):
            visited.append(windows)
            drawn = self.step(windows, policy(windows), self._random.random(len(windows)))
            over = (self._random.random(len(windows)) < drawn.ending) | (
                drawn.reach >= FURTHEST_REACH
            )
            windows = np.where(over[:, None], self.logged_windows(len(windows)), drawn.windows)
        return np.concatenate(visited)


def suits_a_model(steps: Transitions) -> bool:
    inputs = steps.layout.size + steps.layout.action_size
    enough = steps.observed.sum() >= max(FEWEST_STEPS, 2 * inputs)
    return bool(enough and not steps.windows_repeat and steps.continuous.any())


def stratified_uniforms(count: int, random: np.random.Generator) -> np.ndarray:
    """Uniform numbers without clumps, so that the donors are used evenly."""
    return (random.permutation(count) + random.random()) / count
