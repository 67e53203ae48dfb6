"""Under VecNormalize, the record equals that of the same wrappers without it."""

import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecCheckNan,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
    VecTransposeImage,
)

import markov_gym as mg
from markov_gym.sb3 import MarkovCallback, VecHistoryStack
from tests.toy_envs import CountingEnv, assert_true_to_the_counting_envs, counting_envs

pytestmark = pytest.mark.filterwarnings("ignore:The Markov diagnosis was skipped:")

OUTSIDE = {
    "nothing": lambda env: env,
    "watchers": lambda env: VecMonitor(VecCheckNan(env)),
    "frames": lambda env: VecFrameStack(env, 2),
    "history": lambda env: VecMonitor(VecHistoryStack(env, 2, include_rewards=True)),
}


def normalized(env, **options):
    """With clips so tight that nothing can be scaled back."""
    return VecNormalize(env, clip_obs=0.5, clip_reward=0.5, **options)


def state_of(normalizer):
    names = "training", "returns", "old_obs", "old_reward"
    statistics = vars(normalizer.obs_rms), vars(normalizer.ret_rms)
    return repr([statistics, [getattr(normalizer, name) for name in names]])


def contents(data):
    return [(e.observations.tolist(), e.rewards.tolist(), e.terminated) for e in data]


@pytest.mark.parametrize("outside", OUTSIDE)
def test_collect_records_raw_values_and_shows_the_policy_normalised_ones(outside):
    inner, seen = normalized(DummyVecEnv(counting_envs())), []
    env = OUTSIDE[outside](inner)
    env.reset(), env.step(np.arange(3))
    before = state_of(inner)
    data = mg.collect(env, 40, policy=lambda observation: seen.append(observation[-3:].copy()) or 1)
    plain = mg.collect(OUTSIDE[outside](DummyVecEnv(counting_envs())), 40, policy=lambda _: 1)
    assert contents(data) == contents(plain)
    assert np.abs(seen).max() == 0.5
    assert state_of(inner) == before
    assert "step_wait" not in vars(inner.venv)


@pytest.mark.parametrize("outside", OUTSIDE)
def test_the_callback_records_raw_values_and_leaves_training_alone(outside, tmp_path):
    def train(*callbacks):
        env = OUTSIDE[outside](normalized(DummyVecEnv(counting_envs()[:1])))
        return (
            A2C("MlpPolicy", env, seed=0).learn(20, list(callbacks)).policy.parameters_to_vector()
        )

    callback = MarkovCallback()
    saving = CheckpointCallback(10, str(tmp_path), save_vecnormalize=True)
    np.testing.assert_array_equal(train(callback, saving), train())
    actions = iter(np.concatenate([e.actions[:, 0] for e in callback.data]).astype(int))
    plain = OUTSIDE[outside](DummyVecEnv(counting_envs()[:1]))
    assert contents(callback.data) == contents(
        mg.collect(plain, 20, policy=lambda _: next(actions))
    )


@pytest.mark.filterwarnings("ignore:Evaluation environment")
def test_steps_that_another_callback_takes_do_not_shift_the_record():
    env, callback = normalized(DummyVecEnv(counting_envs()[:1])), MarkovCallback()
    model = DQN("MlpPolicy", env, buffer_size=9, learning_starts=99, seed=0)
    model.learn(40, [callback, EvalCallback(env, n_eval_episodes=1, eval_freq=15, verbose=0)])
    assert callback.data.n_steps > 30
    assert_true_to_the_counting_envs(callback.data, starts_known=False)


def test_beneath_the_transposition_that_sb3_adds_for_images():
    def make():
        picture = spaces.Box(0, 255, (36, 36, 1), np.uint8)
        return gym.wrappers.TransformObservation(
            CountingEnv(),
            lambda o: {"picture": np.zeros(picture.shape, np.uint8), "count": o},
            spaces.Dict(picture=picture, count=CountingEnv().observation_space),
        )

    def encode(observation):
        assert observation["picture"].shape == (1, 36, 36)
        return observation["count"]

    callback = MarkovCallback(encode=encode)
    model = A2C("MultiInputPolicy", normalized(DummyVecEnv([make]), norm_obs_keys=["count"]))
    assert isinstance(model.learn(10, callback).get_env(), VecTransposeImage)
    assert_true_to_the_counting_envs(callback.data)
    assert_true_to_the_counting_envs(mg.collect(model.get_env(), 10, policy=model, encode=encode))


def test_a_wrapper_that_cannot_be_copied():
    class Locked(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

    env = Locked(normalized(DummyVecEnv(counting_envs())))
    env.lock = threading.Lock()
    with pytest.warns(UserWarning, match="Locked lies outside VecNormalize"):
        assert_true_to_the_counting_envs(mg.collect(env, 20))


def test_a_model_without_its_normaliser_earns_a_warning():
    model = A2C("MlpPolicy", VecNormalize(DummyVecEnv([CountingEnv])))
    with pytest.warns(UserWarning, match="trained under VecNormalize"):
        mg.collect(CountingEnv(), 3, policy=model)
