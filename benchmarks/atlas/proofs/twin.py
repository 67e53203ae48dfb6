"""A window is enough if a second simulator, set from the window alone, repeats the next step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import approx_fprime, least_squares

import markov_gym as mg
from benchmarks.atlas.proofs.history import History, Outcome, steps
from benchmarks.atlas.setups.faults import SetParameter
from benchmarks.atlas.task import MakeEnv, ProofResult
from markov_gym.history.codec import SpaceCodec

# The share of any one target's one-step change that a twin may leave unexplained.
TOLERANCE = 1e-3
# The same share for a rounded log, whose memory counts as negligible below it.
ROUNDED_TOLERANCE = 1e-2

# Sets the unwrapped environment from one observation.
SetState = Callable[[Any, np.ndarray], None]


class Player:
    """An environment that takes and gives rows of numbers."""

    def __init__(self, env: gym.Env) -> None:
        self.env = env
        self.simulator = env.unwrapped
        self.observations = SpaceCodec(env.observation_space, "observation")
        self.actions = SpaceCodec(env.action_space, "action")
        env.reset(seed=0)

    def play(self, actions: np.ndarray) -> list[Outcome]:
        results = [self.env.step(self.actions.from_row(action)) for action in actions]
        return [Outcome(self.observations.to_row(seen), *rest[:2]) for seen, *rest in results]


# Brings a twin that was just reset to the end of the window.
Restore = Callable[[Player, History], None]


@dataclass(frozen=True)
class Twin:
    """Replays every ``stride``-th step. A share of up to ``rare`` may miss, and is counted."""

    restore: Restore
    stride: int = 1
    rare: float = 0.0
    tolerance: float = TOLERANCE

    def check(self, make_env: MakeEnv, data: mg.Trajectories, order: int) -> ProofResult:
        changes = []
        errors = []
        with make_env() as env:
            twin = Player(env)
            for number, (history, outcome) in enumerate(steps(data, order)):
                changes.append(outcome.row() - np.append(history.observations[-1], [0, 0]))
                if number % self.stride == 0:
                    env.reset()  # also clears the solver's warm start and any queue
                    self.restore(twin, history.window(order))
                    errors.append(twin.play(history.actions[-1:])[0].row() - outcome.row())
        shares = np.square(errors) / (np.var(changes, axis=0) + 1e-12)
        figures: dict[str, float] = {"steps": len(shares)}
        missed = shares.max(axis=1) > self.tolerance
        if 0 < missed.mean() <= self.rare:
            shares = shares[~missed]
            figures["missed"] = int(missed.sum())
        figures["error"] = float(shares.mean(axis=0).max())
        return ProofResult(figures["error"] < self.tolerance, figures)

    def but_for(self, rare: float) -> "Twin":
        return replace(self, rare=rare)

    def on_rounded_values(self) -> "Twin":
        """The twin's error is then the most that any history could remove."""
        return replace(self, tolerance=ROUNDED_TOLERANCE)

    def describe(self, order: int, figures: dict[str, float]) -> str:
        but = f"all but {figures['missed']} of " if "missed" in figures else ""
        return (
            f"Twin: a window of {order} replays {but}{figures['steps']:,} steps, "
            f"error {figures['error']:.0e}"
        )


def from_newest(set_state: SetState, stride: int = 1) -> Twin:
    """The newest observation is the state, and the window's actions fill any queue of late ones."""

    def restore(twin: Player, window: History) -> None:
        twin.play(window.actions[:-1])
        set_state(twin.simulator, window.observations[-1])

    return Twin(restore, stride)


def from_stale(set_state: SetState, delay: int, stride: int = 1) -> Twin:
    """The newest observation was the state ``delay`` steps ago."""

    def restore(twin: Player, window: History) -> None:
        set_state(twin.simulator, window.observations[-1])
        twin.play(window.actions[-1 - delay : -1])

    return Twin(restore, stride)


def _by_shooting(start: Callable[[Any, np.ndarray, np.ndarray], None], guess: np.ndarray) -> Twin:
    """Solves for the unknowns with which the oldest observation leads to the later ones."""

    def restore(twin: Player, window: History) -> None:
        def misses(unknowns: np.ndarray) -> np.ndarray:
            twin.env.reset()
            start(twin.simulator, window.observations[0], unknowns)
            seen = [outcome.observation for outcome in twin.play(window.actions[:-1])]
            return np.ravel(seen) - window.observations[1:].ravel()

        def slopes(unknowns: np.ndarray) -> np.ndarray:
            # A step that float32 observations can resolve.
            return approx_fprime(unknowns, misses, 1e-3).reshape(-1, len(unknowns))

        solvable = len(window.observations) > 1
        misses(least_squares(misses, guess, slopes, gtol=1e-14).x if solvable else guess)

    return Twin(restore, stride=47)


def solving_for_variables(set_state: SetState, hidden: Sequence[int]) -> Twin:
    """``hidden`` lists the positions that were dropped from the full observation."""
    places = np.subtract(hidden, np.arange(len(hidden)))

    def start(simulator: Any, observation: np.ndarray, values: np.ndarray) -> None:
        set_state(simulator, np.insert(observation, places, values))

    return _by_shooting(start, np.zeros(len(hidden)))


def solving_for_parameter(set_state: SetState, set_parameter: SetParameter, guess: float) -> Twin:
    def start(simulator: Any, observation: np.ndarray, values: np.ndarray) -> None:
        set_parameter(simulator, values[0])
        set_state(simulator, observation)

    return _by_shooting(start, np.array([guess], float))
