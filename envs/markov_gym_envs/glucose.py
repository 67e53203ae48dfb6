"""The fourth-order glucose model of Shi et al. (2020), 5.2.2. For research, not for dosing.

The figures are the authors' least-squares fit to the OhioT1DM data (RunzheStat/TestMDP).
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym_envs.base import TextEnv

INTERCEPT = 39.03
# One row per hour, oldest first; the columns are glucose, carbohydrate, exercise, insulin level.
COEFFICIENTS = np.array(
    [
        [-0.008, 0.008, 0.009, -0.30402253],
        [0.106, -0.004, -1.542, -2.02343638],
        [-0.481, 0.08, 3.097, -0.3310525],
        [1.171, 0.23, -3.489, -0.43941028],
    ]
)
GLUCOSE_COLUMN = 0
INSULIN_COLUMN = 3
NOISE_SD = 3.0
INITIAL_MEAN = 162.0
INITIAL_SD = 60.0
MEAL_PROBABILITY = 0.17
MEAL_MEAN = 44.4
MEAL_SD = 35.5
EXERCISE_PROBABILITY = 0.05
EXERCISE_MEAN = 4.9
EXERCISE_SD = 1.04
DOSE_PROBABILITIES = (0.805, 0.084, 0.072, 0.029, 0.010)
# Unseen steps at a reset, after which the four random first hours no longer matter much.
BURN_IN = 10

_DOSE_THRESHOLDS = np.cumsum(DOSE_PROBABILITIES)[:-1]


def glycemic_reward(glucose: Any) -> Any:
    """The paper's index of glycaemic control for glucose in mg/dL: 0 from 80 to 140, else less."""
    shortfall = np.maximum(80 - glucose, 0)
    excess = np.maximum(glucose - 140, 0)
    return -(shortfall**2 + excess**1.35) / 30


class GlucoseEnv(TextEnv):
    """Hourly glucose that depends on the last four hours. For research, not for dosing.

    Observations: glucose (mg/dL), carbohydrate, exercise. Actions: five insulin levels.

    Args:
        insulin_scale: Multiplies insulin's effect. At 1, the paper's model, the top dose is always
            best; at 6, earlier doses matter.

    >>> from markov_gym_envs import GlucoseEnv
    >>> observation, _ = GlucoseEnv().reset(seed=0)
    >>> observation.shape
    (3,)
    """

    observation_names = ("glucose", "carbs", "exercise")

    def __init__(self, *, insulin_scale: float = 1.0, render_mode: str | None = None) -> None:
        super().__init__(render_mode)
        if not 0 <= insulin_scale < np.inf:
            raise ValueError(f"insulin_scale must be finite and at least 0, got {insulin_scale}.")
        self.insulin_scale = insulin_scale
        self._coefficients = COEFFICIENTS * [1, 1, 1, insulin_scale]
        self.action_space = spaces.Discrete(len(DOSE_PROBABILITIES))
        # The model is linear, so a large overdose takes glucose below zero.
        self.observation_space = spaces.Box(np.array([-np.inf, 0, 0], np.float32), np.inf)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        self._start_episode(seed)
        first_levels = self.np_random.normal(INITIAL_MEAN, INITIAL_SD, len(COEFFICIENTS))
        self._hours = np.array(
            [self._hour(level, self.behavior_policy()) for level in first_levels]
        )
        for _ in range(BURN_IN):
            self._advance(self.behavior_policy())
        self._show()
        return self._observation(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._advance(self._checked(action, len(DOSE_PROBABILITIES)))
        self._show()
        reward = float(glycemic_reward(self._hours[-1, GLUCOSE_COLUMN]))
        return self._observation(), reward, False, False, {}

    def behavior_policy(self, observation: Any = None) -> int:
        """Draw an insulin level at its frequency in the OhioT1DM data."""
        return int(_DOSE_THRESHOLDS.searchsorted(self._policy_random.random(), side="right"))

    def describe(self) -> str:
        glucose, carbs, exercise, _ = self._hours[-1]
        return (
            f"glucose: {glucose:.0f} mg/dL | carbs: {carbs:.0f} g | exercise: {exercise:.1f} | "
            f"last insulin level: {self._hours[-2, INSULIN_COLUMN]:.0f}"
        )

    def _advance(self, dose: int) -> None:
        self._hours[-1, INSULIN_COLUMN] = dose
        mean = INTERCEPT + np.vdot(self._coefficients, self._hours)
        glucose = self.np_random.normal(mean, NOISE_SD)
        self._hours[:-1] = self._hours[1:]
        self._hours[-1] = self._hour(glucose, dose=0)  # the next action fills in its dose

    def _hour(self, glucose: float, dose: int) -> tuple[float, float, float, int]:
        """One row of the history, with a random meal and random exercise."""
        random = self.np_random
        eats = random.random() < MEAL_PROBABILITY
        exercises = random.random() < EXERCISE_PROBABILITY
        carbs = abs(random.normal(MEAL_MEAN, MEAL_SD)) if eats else 0.0
        exercise = abs(random.normal(EXERCISE_MEAN, EXERCISE_SD)) if exercises else 0.0
        return glucose, carbs, exercise, dose

    def _observation(self) -> np.ndarray:
        return self._hours[-1, :INSULIN_COLUMN].astype(np.float32)
