from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import markov_gym as mg
from tests.toy_envs import CountingEnv


def normalized(env, module=wrappers):
    """Both normalisers, each under a clip, as PPO scripts often have them."""
    env = module.TransformObservation(module.NormalizeObservation(env), clipped, None)
    return module.TransformReward(module.NormalizeReward(env), clipped)


def clipped(values):
    return np.clip(values, -10, 10)


def counter():
    """Observes a step that runs to 30, and pays ten times as much: far beyond the clips."""
    return wrappers.TransformObservation(CountingEnv((30,)), lambda o: o[2:], gym.spaces.Box(0, 30))


def one():
    return normalized(counter())


KINDS = {
    "env": one,
    "sync": lambda: SyncVectorEnv([one] * 2),
    "async": lambda: AsyncVectorEnv([one] * 2),
    "dummy": lambda: DummyVecEnv([one] * 2),
    "subprocess": lambda: SubprocVecEnv([one] * 2, "fork"),
    "vector wrappers": lambda: normalized(SyncVectorEnv([counter] * 2), wrappers.vector),
}


def play(env, steps):
    """What comes out of the environment, with unequal rewards in parallel ones."""
    action = np.arange(env.num_envs) if hasattr(env, "num_envs") else 0
    outputs = [env.reset()]
    for step in range(steps):
        outputs.append(env.step(action)[:2])
        if step % 30 == 29 and isinstance(env, gym.Env):
            env.reset()
    return np.concatenate([np.ravel(part) for output in outputs[1:] for part in output])


@pytest.mark.parametrize("steps_before", [0, 3, 150])
@pytest.mark.parametrize("kind", KINDS)
def test_one_fixed_scale_serves_every_step_and_environment(kind, steps_before):
    env = KINDS[kind]()
    if steps_before:
        play(env, steps_before)
    data = mg.collect(env, episodes=4, policy=lambda _: 0)
    env.close()
    for values in ([e.observations[:, 0] for e in data], [e.rewards for e in data]):
        assert all(np.array_equal(values[0], other) for other in values)
        np.testing.assert_allclose(np.diff(values[0]), np.diff(values[0])[0], rtol=1e-4)
    assert data.episodes[0].observations.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("steps_before", [3, 150])
@pytest.mark.parametrize("kind", KINDS)
def test_the_normalisers_go_on_as_if_nothing_had_happened(kind, steps_before):
    env, twin = KINDS[kind](), KINDS[kind]()
    for each in (env, twin):
        play(each, steps_before)
    mg.collect(env, 40)
    np.testing.assert_array_equal(play(env, 20), play(twin, 20))
    env.close(), twin.close()


def test_they_are_put_back_after_an_error_and_a_frozen_one_stays_frozen():
    inner = wrappers.NormalizeObservation(gym.make("CartPole-v1"))
    inner.update_running_mean = False
    env = wrappers.NormalizeReward(inner)
    statistics, before = env.return_rms, deepcopy(vars(env.return_rms))
    raw = mg.collect("CartPole-v1", 10).episodes[0]
    seen = mg.collect(env, 10).episodes[0]
    np.testing.assert_allclose(seen.observations, raw.observations, rtol=1e-6)
    np.testing.assert_allclose(seen.rewards, 1)
    actions = iter([0, 1, 7])
    with pytest.raises(ValueError, match="outside"):
        mg.collect(env, 10, policy=lambda _: next(actions))
    assert (inner.update_running_mean, env.update_running_mean) == (False, True)
    assert env.return_rms is statistics and vars(statistics) == before
    assert env.discounted_reward == 0


def test_a_normalised_markov_environment_needs_no_history():
    env = mg.HistoryStackWrapper(normalized(gym.make("CartPole-v1")), "auto", steps=3000, seed=1)
    assert env.selection.order == 1
    assert env.get_wrapper_attr("obs_rms").count < 1
