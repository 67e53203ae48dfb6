"""A graph with a model acts as ``predict`` does, and what it cannot hold is refused by name."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import markov_gym as mg
from markov_gym.sb3 import VecHistoryStack, make_stacked_vec_env
from markov_gym.support.errors import InputError, InputTypeError
from tests.export.graphs import Player
from tests.toy_envs import SamplingEnv

SENSORS = spaces.Box(5, 50, (3,))
ROBOT = spaces.Dict({"observation.state": SENSORS, "door": spaces.Discrete(3)})
CAMERA = spaces.Box(0, 255, (36, 36, 3), np.uint8)
LOPSIDED = spaces.Box(np.float32([-0.1, 2]), np.float32([0.3, 9]))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "policy.onnx"


def stacked(observed=SENSORS, acted=LOPSIDED, k=3, **options):
    return mg.HistoryStackWrapper(SamplingEnv(observed, acted), k, **options)


def untrained(algorithm, env, **options):
    """A model with large random weights, so that its actions vary and leave their bounds."""
    is_dict = isinstance(env.observation_space, spaces.Dict)
    is_image = not is_dict and len(env.observation_space.shape) == 3
    policy = "MultiInputPolicy" if is_dict else "CnnPolicy" if is_image else "MlpPolicy"
    if algorithm in (SAC, TD3, DQN):
        options["buffer_size"] = 1
    model = algorithm(policy, env, seed=0, **options)
    for weights in model.policy.parameters():
        if weights.ndim > 1:
            torch.nn.init.kaiming_normal_(weights)
    return model


def assert_plays_alike(venv, model, bare, path):
    """The file alone, on the bare environment, takes the model's actions on the wrapped one."""
    mg.export_onnx(venv, path, model=model)
    player = Player(path)
    venv.seed(3)
    shown = venv.reset()
    outputs = player.reset(bare.reset(seed=3)[0])
    actions = []
    for _ in range(30):
        action = outputs["action"]
        expected = model.predict(shown, deterministic=True)[0][0]
        np.testing.assert_allclose(action, expected, rtol=1e-4, atol=1e-4)
        assert action.dtype == bare.action_space.dtype and action in bare.action_space
        shown = venv.step(action[None])[0]
        observation, reward, done, *_ = bare.step(action)
        outputs = (
            player.reset(bare.reset()[0]) if done else player.step(observation, action, reward)
        )
        actions.append(action)
    assert len(np.unique(actions, axis=0)) > 1


def settled(normalizer):
    normalizer.seed(0)
    normalizer.action_space.seed(0)
    normalizer.reset()
    for _ in range(50):
        normalizer.step(np.array([normalizer.action_space.sample()]))
    normalizer.training = False
    return normalizer


@pytest.mark.parametrize(
    ("algorithm", "acted", "options"),
    [
        (PPO, LOPSIDED, {}),
        (PPO, LOPSIDED, {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        (PPO, spaces.MultiDiscrete([3, 2]), {}),
        (A2C, spaces.MultiBinary(3), {}),
        (A2C, spaces.Discrete(4), {}),
        (SAC, LOPSIDED, {}),
        (TD3, spaces.Box(-2, 5, (2, 2)), {}),
        (DQN, spaces.Discrete(4), {}),
    ],
)
def test_each_algorithm_under_vec_normalize(algorithm, acted, options, path):
    inner = DummyVecEnv([lambda: stacked(ROBOT, acted, include_rewards=True)])
    venv = settled(VecNormalize(inner, clip_obs=1.5))
    assert_plays_alike(venv, untrained(algorithm, venv, **options), SamplingEnv(ROBOT, acted), path)


def test_a_normaliser_under_the_history_scales_observations_and_rewards_first(path):
    inner = settled(VecNormalize(DummyVecEnv([lambda: SamplingEnv(SENSORS, LOPSIDED)])))
    venv = VecHistoryStack(inner, 3, include_rewards=True)
    assert_plays_alike(venv, untrained(SAC, venv), SamplingEnv(SENSORS, LOPSIDED), path)


def test_gymnasiums_normalisers_on_both_sides(path):
    inner = gym.wrappers.NormalizeObservation(SamplingEnv(SENSORS, LOPSIDED))
    outer = gym.wrappers.NormalizeObservation(mg.HistoryStackWrapper(inner, 2))
    venv = settled(DummyVecEnv([lambda: outer]))
    inner.update_running_mean = outer.update_running_mean = False
    assert_plays_alike(venv, untrained(PPO, venv), SamplingEnv(SENSORS, LOPSIDED), path)


@pytest.mark.parametrize("output", ["image", "dict"])
def test_pictures_reach_a_convolutional_policy(output, path):
    wide = spaces.Box(-99, 99, (2,))
    venv = DummyVecEnv([lambda: stacked(CAMERA, wide, output=output)])
    if output == "dict":
        venv = settled(VecNormalize(venv, norm_obs_keys=["past_actions"]))
    model = untrained(PPO, venv, n_steps=64)
    assert_plays_alike(model.get_env(), model, SamplingEnv(CAMERA, wide), path)


def test_the_inputs_and_outputs_are_named_and_only_what_is_used(path):
    def ports(env, **options):
        mg.export_onnx(env, path, **options)
        player = Player(path)
        return list(player.inputs), player.outputs

    env = stacked(ROBOT, include_rewards=True)
    observed = ["observation/door", "observation/observation.state"]
    assert ports(env, model=untrained(PPO, env)) == (
        [*observed, "previous_action", "previous_reward", "is_first", "memory"],
        ["features", "next_memory", "action"],
    )
    names = Player(path).session.get_modelmeta().custom_metadata_map["feature_names"]
    assert tuple(json.loads(names)) == env.observation_names
    for k in (1, {"obs": 2, "past_actions": 0}):
        assert ports(stacked(k=k))[0] == ["observation", "is_first", "memory"]
    venv = VecNormalize(DummyVecEnv([stacked]))
    assert ports(venv)[1] == ["features", "next_memory", "normalized_features"]


def test_every_kind_of_vector_environment_gives_the_same_file(path):
    def exported(env):
        mg.export_onnx(env, path)
        env.close()
        return path.read_bytes()

    wrapper = {"wrapper_class": mg.HistoryStackWrapper, "wrapper_kwargs": {"k": 2}}
    in_workers = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    expected = exported(mg.HistoryStackWrapper(gym.make("CartPole-v1"), 2))
    assert exported(mg.VectorHistoryStackWrapper(gym.make_vec("CartPole-v1", 2), 2)) == expected
    assert exported(make_stacked_vec_env("CartPole-v1", 2, 2)) == expected
    assert exported(make_vec_env("CartPole-v1", 2, **wrapper, **in_workers)) == expected


def test_exporting_disturbs_neither_the_episode_nor_the_training(path):
    env = stacked()
    twin = stacked()
    model = untrained(PPO, env)
    env.reset(seed=0)
    twin.reset(seed=0)
    generator = torch.get_rng_state()
    mg.export_onnx(env, path, model=model)
    assert model.policy.training and torch.equal(generator, torch.get_rng_state())
    action = LOPSIDED.low
    assert np.array_equal(env.step(action)[0], twin.step(action)[0])


class Doubling(mg.HistoryStackWrapper):
    def step(self, action):
        return super().step(2 * action)


class Branching(FlattenExtractor):
    def forward(self, observations):
        return observations if observations.sum() == 0 else -observations


def refusals():
    plain = stacked()
    discrete = stacked(acted=spaces.Discrete(2))
    normalized = VecNormalize(DummyVecEnv([stacked]))
    branching = {"policy_kwargs": {"features_extractor_class": Branching}}
    unlike = [lambda: stacked(), lambda: stacked(padding="zero")]
    yield "TransformObs", gym.wrappers.TransformObservation(plain, abs, None), None
    yield "RescaleAction", gym.wrappers.RescaleAction(plain, -1, 1), None
    yield "VecFrameStack", VecFrameStack(DummyVecEnv([stacked]), 2), None
    yield "Doubling", Doubling(plain.env, 2), None
    yield "exactly one history wrapper", plain.env, None
    yield "exactly one history wrapper", mg.HistoryStackWrapper(plain, 2), None
    yield "differ in their HistoryStackWrapper", DummyVecEnv(unlike), None
    yield "RecurrentPPO keeps a recurrent", plain, RecurrentPPO("MlpLstmPolicy", plain)
    yield "MaskablePPO needs action masks", discrete, MaskablePPO("MlpPolicy", discrete)
    yield "PPO observes", stacked(k=2), untrained(PPO, plain)
    yield "PPO trained under a VecNormalize", plain, untrained(PPO, normalized)
    yield "action differs from that of PPO", plain, untrained(PPO, plain, **branching)
    yield "got FQI", plain, mg.FQI()
    yield "got str", "CartPole-v1", None


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_cannot_be_expressed_is_refused_by_name_and_the_old_file_stays(path):
    path.write_text("old")
    for message, env, model in refusals():
        with pytest.raises((InputError, InputTypeError), match=message):
            mg.export_onnx(env, path, model=model)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_graph_that_forgets_to_reset_fails_its_check(path, monkeypatch):
    def never_first(graph, condition, if_true, if_false):
        return if_false

    monkeypatch.setattr("markov_gym.export.builder.OnnxGraph.where", never_first)
    with pytest.raises(InputError, match="features differs from that of the wrapper"):
        mg.export_onnx(stacked(), path)
    assert not path.exists()


def test_a_loaded_model_warns_of_the_normaliser_that_it_has_lost(path, tmp_path):
    venv = VecNormalize(DummyVecEnv([stacked]))
    A2C("MlpPolicy", venv, seed=0).learn(5).save(tmp_path / "model")
    model = A2C.load(tmp_path / "model")
    with pytest.warns(UserWarning, match="A2C trained under a VecNormalize"):
        mg.export_onnx(stacked(), path, model=model)
    with warnings.catch_warnings(action="error", category=UserWarning):
        mg.export_onnx(venv, path, model=model)


class InDegrees(gym.ObservationWrapper):
    def observation(self, observation):
        return np.degrees(observation)


def test_a_wrapper_under_the_history_is_said_to_be_left_out(path):
    registered = gym.make("markov_gym/DelayedPendulum-v0")
    inner = InDegrees(gym.wrappers.RescaleAction(registered, np.float32(0), np.float32(1)))
    with pytest.warns(UserWarning, match="^InDegrees, RescaleAction lies under the history"):
        mg.export_onnx(mg.HistoryStackWrapper(inner, 2), path)
