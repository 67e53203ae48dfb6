from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import markov_gym as mg
from markov_gym.sb3 import VecHistoryStack
from tests.toy_envs import CountingEnv, SamplingEnv

KINDS = {
    "env": lambda make: make(),
    "sync": lambda make: SyncVectorEnv([make] * 2),
    "async": lambda make: AsyncVectorEnv([make] * 2),
    "async, same step": lambda make: AsyncVectorEnv([make], autoreset_mode=AutoresetMode.SAME_STEP),
    "stacked async": lambda make: mg.VectorHistoryStackWrapper(AsyncVectorEnv([make] * 2), 2),
    "dummy": lambda make: VecNormalize(DummyVecEnv([make] * 2)),
    "stacked subprocess": lambda make: VecHistoryStack(SubprocVecEnv([make] * 2, "fork"), 2),
}


class Guided(CountingEnv):
    def behavior_policy(self, observation):
        return int(observation[2]) % 3


class Masked(CountingEnv):
    """Forbids the action that equals the step, modulo 3. It has no mask once it has ended."""

    def action_masks(self):
        return np.arange(3) != [0, 1, 2, 0, 1][int(self._state[2])]


def hidden(env):
    return gym.wrappers.TransformObservation(env, np.zeros_like, None)


def actions_of(env, **options):
    data = mg.collect(env, **options)
    env.close()
    return [episode.actions[:, 0].tolist() for episode in data]


@pytest.mark.filterwarnings("ignore:Every final observation")
@pytest.mark.parametrize("wrap", [lambda env: env, hidden])
@pytest.mark.parametrize("kind", KINDS)
def test_a_behaviour_policy_gets_its_own_environments_observation(kind, wrap):
    env = KINDS[kind](lambda: wrap(Guided((5,))))
    assert actions_of(env, episodes=4) == [[0, 1, 2, 0, 1]] * 4


def test_nothing_is_left_on_the_environments():
    local, workers = Guided(), AsyncVectorEnv([Guided])
    attributes = set(vars(local)) | {"_np_random", "_np_random_seed"}
    mg.collect(local, 5), mg.collect(workers, 5)
    assert set(vars(local)) == set(workers.get_attr("__dict__")[0]) == attributes
    workers.close()


def test_an_error_in_a_worker_is_not_hidden():
    class Failing(CountingEnv):
        def step(self, action):
            raise OverflowError("in the worker")

    envs = AsyncVectorEnv([Failing])
    with pytest.raises(OverflowError, match="in the worker"), pytest.warns(UserWarning):
        mg.collect(envs, 5)
    envs.close(terminate=True)


@pytest.mark.parametrize("model", [None, MaskablePPO])
@pytest.mark.parametrize("kind", KINDS)
def test_all_allowed_actions_are_played_and_no_other(kind, model):
    env = KINDS[kind](partial(Masked, (5,)))
    seen = getattr(env, "single_observation_space", env.observation_space)
    policy = model and model("MlpPolicy", SamplingEnv(seen, spaces.Discrete(3)), seed=0)
    played = np.array(actions_of(env, episodes=16, policy=policy))
    assert [set(column) for column in played.T] == [{1, 2}, {0, 2}, {0, 1}, {1, 2}, {0, 2}]


@given(st.lists(st.booleans(), min_size=4, max_size=4), st.booleans())
def test_masks_of_several_components(mask, binary):
    space = spaces.MultiBinary(2) if binary else spaces.MultiDiscrete([2, 2], start=[5, -1])
    env = SamplingEnv(spaces.Discrete(2), space)
    env.action_masks = lambda: mask
    played = np.concatenate([episode.actions for episode in mg.collect(env, 30)])
    for column, allowed in zip(played.T, np.reshape(mask, (2, 2)), strict=True):
        assert set(column) == (set(np.flatnonzero(allowed)) or {0, 1})


def test_a_mask_for_other_actions_is_not_used():
    env = gym.wrappers.TransformAction(Masked(), int, spaces.Discrete(2))
    with pytest.warns(UserWarning, match="random actions ignore it"):
        assert mg.collect(env, 10).n_steps == 10
    with pytest.raises(ValueError, match="3 entries"):
        mg.collect(env, 10, policy=MaskablePPO("MlpPolicy", env))


@pytest.mark.parametrize("kind", ["env", "sync", "dummy"])
@pytest.mark.parametrize("space", [spaces.MultiBinary(2), spaces.MultiDiscrete([2, 2])])
def test_whole_numbers_may_come_as_floats(kind, space):
    make = partial(SamplingEnv, spaces.Box(0, 1), space)
    played = actions_of(KINDS[kind](make), steps=40, policy=PPO("MlpPolicy", make(), seed=0))
    assert set(np.concatenate(played)) == {0, 1}
    played = actions_of(KINDS[kind](make), steps=4, policy=lambda _: [1.0, 0.0])
    assert set(np.concatenate(played)) == {1}
