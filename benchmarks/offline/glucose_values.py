"""Value glucose policies as in the paper's appendix B.2, and build baselines to set beside them."""

from collections.abc import Callable
from itertools import product

import gymnasium as gym
import numpy as np

import markov_gym as mg
from markov_gym_envs import glucose

GAMMA = 0.9
WARM_UP = 10
HORIZON = 50
TRUE_ORDER = 4
N_DOSES = 5
# From a batch of windows to a batch of doses.
Policy = Callable[[np.ndarray], np.ndarray]


def make_env(scale: float) -> gym.Env:
    return gym.make("markov_gym/Glucose-v0", insulin_scale=scale)


def logs(scale: float, episodes: int, seed: int) -> mg.Trajectories:
    return mg.collect(make_env(scale), episodes=episodes, seed=seed, progress=False)


def play(
    policy: Policy, order: int, scale: float, patients: int, seed: int
) -> tuple[float, np.ndarray]:
    """The mean discounted return, and the windows it starts from. The seed fixes all noise."""
    envs = [
        mg.HistoryStackWrapper(glucose.GlucoseEnv(insulin_scale=scale), order)
        for _ in range(patients)
    ]
    starts = []
    own_seeds = np.random.default_rng([seed, 1]).integers(2**31, size=patients)
    for env, own_seed in zip(envs, own_seeds, strict=True):
        env.reset(seed=int(own_seed))
        for _ in range(WARM_UP):
            window = env.step(env.unwrapped.behavior_policy())[0]
        starts.append(window)
    windows = np.array(starts)
    value = 0.0
    for hour in range(HORIZON):
        steps = [env.step(dose) for env, dose in zip(envs, policy(windows), strict=True)]
        windows = np.array([step[0] for step in steps])
        value += GAMMA**hour * np.mean([step[1] for step in steps])
    return float(value), np.array(starts)


def play_agent(agent: mg.FQI, scale: float, patients: int, seed: int) -> tuple[float, np.ndarray]:
    return play(lambda windows: agent.predict(windows)[0], agent.order_, scale, patients, seed)


def baselines(scale: float, patients: int, seed: int, with_rule: bool = False) -> dict[str, float]:
    def value(policy: Policy, order: int = 1) -> float:
        return play(policy, order, scale, patients, seed)[0]

    random = np.random.default_rng(seed)
    values = {
        "behaviour": value(lambda w: random.choice(N_DOSES, len(w), p=glucose.DOSE_PROBABILITIES)),
        "best constant dose": max(value(lambda w, d=d: np.full(len(w), d)) for d in range(N_DOSES)),
        "true model": value(look_ahead(scale), TRUE_ORDER),
    }
    if with_rule:
        thresholds = best_thresholds(scale)
        values["best glucose rule"] = value(lambda w: (w[:, :1] > thresholds).sum(axis=1))
    return values


def look_ahead(scale: float, hours: int = 8) -> Policy:
    """Try every first, second and lasting dose in the true model, and take the best first one."""
    coefficients = glucose.COEFFICIENTS * [1, 1, 1, scale]
    plans = np.array([[a, b, *[c] * (hours - 2)] for a, b, c in product(range(N_DOSES), repeat=3)])
    random = np.random.default_rng(0)
    events, noise = _draw_events_and_noise(random, 4_000, hours)
    still = np.zeros((4_000, TRUE_ORDER, 4))
    chance = _simulate(coefficients, still, events, noise, lambda *_: 0)
    # The model is linear, so the past, the plan and chance each add their own part to glucose.
    nothing = np.zeros((len(plans), hours, 2)), np.zeros((len(plans), hours))
    baseline = _simulate(coefficients, still[: len(plans)], *nothing, lambda *_: 0)[0]
    effects = (
        _simulate(coefficients, still[: len(plans)], *nothing, lambda t, _: plans[:, t]) - baseline
    )
    levels = np.arange(-200.0, 600.0)
    expected = [
        GAMMA**t * glucose.glycemic_reward(levels[:, None] + chance[:500, t] - baseline[t]).mean(1)
        for t in range(hours)
    ]

    def policy(windows: np.ndarray) -> np.ndarray:
        n = len(windows)
        steps = np.hstack([windows, np.zeros((n, N_DOSES))]).reshape(n, TRUE_ORDER, -1)
        past = np.dstack([steps[..., :3], steps[..., 3:] @ np.arange(N_DOSES)])
        quiet = np.zeros((n, hours, 2)), np.zeros((n, hours))
        forecast = _simulate(coefficients, past, *quiet, lambda *_: 0)[:, None] + effects
        places = np.clip(np.rint(forecast - levels[0]).astype(int), 0, len(levels) - 1)
        return plans[sum(expected[t][places[..., t]] for t in range(hours)).argmax(axis=1), 0]

    return policy


def best_thresholds(scale: float, patients: int = 1_000) -> np.ndarray:
    """The glucose levels above which to raise the dose, by coordinate search in the true model."""
    coefficients = glucose.COEFFICIENTS * [1, 1, 1, scale]
    random = np.random.default_rng(0)
    lead_in = glucose.BURN_IN + WARM_UP
    events, noise = _draw_events_and_noise(random, patients, lead_in + HORIZON)
    past = np.zeros((patients, TRUE_ORDER, 4))
    past[..., 0] = glucose.INITIAL_MEAN
    logged = random.choice(N_DOSES, (lead_in, patients), p=glucose.DOSE_PROBABILITIES)

    def value(thresholds: np.ndarray) -> float:
        def dose(hour: int, level: np.ndarray) -> np.ndarray:
            return logged[hour] if hour < lead_in else np.sort(thresholds).searchsorted(level)

        levels = _simulate(coefficients, past, events, noise, dose)[:, lead_in:]
        return glucose.glycemic_reward(levels).mean(axis=0) @ GAMMA ** np.arange(HORIZON)

    candidates = [-np.inf, *range(70, 220, 5), np.inf]
    constants = [np.where(np.arange(N_DOSES - 1) < d, -np.inf, np.inf) for d in range(N_DOSES)]
    best = max(constants, key=value)
    for position in [*range(N_DOSES - 1)] * 2:
        here = np.arange(N_DOSES - 1) == position
        best = max((np.where(here, level, best) for level in candidates), key=value)
    return best


def _draw_events_and_noise(
    random: np.random.Generator, n: int, hours: int
) -> tuple[np.ndarray, np.ndarray]:
    shape = (n, hours, 2)
    happens = random.random(shape) < [glucose.MEAL_PROBABILITY, glucose.EXERCISE_PROBABILITY]
    means = (glucose.MEAL_MEAN, glucose.EXERCISE_MEAN)
    sds = (glucose.MEAL_SD, glucose.EXERCISE_SD)
    events = np.where(happens, abs(random.normal(means, sds, shape)), 0)
    noise = random.normal(0, glucose.NOISE_SD, (n, hours))
    return events, noise


def _simulate(
    coefficients: np.ndarray,
    past: np.ndarray,
    events: np.ndarray,
    noise: np.ndarray,
    dose: Callable,
) -> np.ndarray:
    """The glucose of many patients at once, in each hour after ``past``."""
    hours = np.concatenate([past, np.zeros((*noise.shape, 4))], axis=1)
    hours[:, TRUE_ORDER:, 1:3] = events
    for t in range(noise.shape[1]):
        now = t + TRUE_ORDER - 1
        hours[:, now, 3] = dose(t, hours[:, now, 0])
        mean = hours[:, t : now + 1].reshape(len(hours), -1) @ coefficients.ravel()
        hours[:, now + 1, 0] = glucose.INTERCEPT + mean + noise[:, t]
    return hours[:, TRUE_ORDER:, 0]
