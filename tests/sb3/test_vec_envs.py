from functools import partial
from pkgutil import resolve_name

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import load_results
from stable_baselines3.common.torch_layers import NatureCNN
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import markov_gym as mg
from markov_gym.sb3 import VecHistoryStack, make_stacked_vec_env
from tests.toy_envs import CountingEnv, SamplingEnv, counting_envs

CARTPOLE = "markov_gym/PositionOnlyCartPole-v0"


@pytest.mark.parametrize("output", ["flat", "dict"])
@pytest.mark.parametrize(
    ("vec_env", "reuse", "outermost"),
    [
        (DummyVecEnv, False, lambda env: env),
        (DummyVecEnv, True, lambda env: env),
        (DummyVecEnv, False, VecNormalize),
        (partial(SubprocVecEnv, start_method="fork"), False, lambda env: env),
    ],
)
def test_it_equals_wrapping_each_environment(vec_env, reuse, outermost, output):
    makers = counting_envs(reuse)
    options = {"k": 3, "include_rewards": True, "output": output}
    ours = outermost(VecHistoryStack(vec_env(makers), **options))
    each = outermost(
        DummyVecEnv([lambda m=m: mg.HistoryStackWrapper(m(), **options) for m in makers])
    )
    assert ours.observation_space == each.observation_space
    assert data_equivalence(*(_plain(envs.reset()) for envs in (ours, each)), exact=True)
    endings = 0
    for actions in np.random.default_rng(0).integers(3, size=(12, 3)):
        (got, _, dones, infos) = ours.step(actions)
        (expected, _, _, expected_infos) = each.step(actions)
        assert data_equivalence(_plain(got), _plain(expected), exact=True)
        for i in np.flatnonzero(dones):
            finals = (_plain(info[i]["terminal_observation"]) for info in (infos, expected_infos))
            assert data_equivalence(*finals, exact=True)
            endings += 1
    ours.close()
    assert endings == 13


def _plain(observation):
    return dict(observation) if isinstance(observation, dict) else observation


def test_auto_keeps_the_seed_that_was_waiting():
    stacked = VecHistoryStack(make_vec_env(CARTPOLE, 2, seed=7), "auto", steps=1500)
    assert stacked.k == 2
    np.testing.assert_array_equal(
        stacked.reset()[:, -2:], make_vec_env(CARTPOLE, 2, seed=7).reset()
    )


def test_one_call_selects_and_builds_and_monitors_only_training(tmp_path):
    envs = make_stacked_vec_env(CARTPOLE, 2, steps=1500, seed=0, monitor_dir=str(tmp_path))
    assert (envs.k, envs.selection.order, envs.num_envs) == (2, 2, 2)
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(128)
    assert 0 < load_results(str(tmp_path))["l"].sum() <= 128
    model.save(tmp_path / "model")
    single = mg.HistoryStackWrapper(gym.make(CARTPOLE), envs.k)
    assert PPO.load(tmp_path / "model", single).observation_space == envs.observation_space


@pytest.mark.parametrize(
    "env_id", ["markov_gym/Tiger-v0", partial(gym.make, "markov_gym/Tiger-v0")]
)
def test_options_reach_worker_processes(env_id):
    envs = make_stacked_vec_env(
        env_id,
        2,
        k=2,
        env_kwargs={"reveal_state": True},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "fork"},
    )
    assert envs.reset().shape == (2, 5 + 3 + 5)
    envs.close()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("env_id", ["markov_gym/Tiger-v0", "markov_gym/Glucose-v0", "Blackjack-v1"])
def test_the_wrapper_suits_stable_baselines3(env_id):
    envs = make_vec_env(env_id, wrapper_class=mg.HistoryStackWrapper, wrapper_kwargs={"k": 2})
    check_env(envs.envs[0])
    assert envs.get_attr("k") == [2]


def test_dict_output_gets_a_convolutional_network():
    env = SamplingEnv(spaces.Box(0, 255, (36, 36, 3), np.uint8), spaces.Discrete(2))
    stacked = mg.HistoryStackWrapper(env, 2, output="dict")
    model = PPO("MultiInputPolicy", stacked, n_steps=8, batch_size=8, n_epochs=1).learn(8)
    extractor = model.policy.features_extractor.extractors["obs"]
    assert isinstance(extractor, NatureCNN)
    assert extractor.cnn[0].in_channels == 6


def test_the_dotted_paths_for_rl_zoo():
    env = resolve_name("markov_gym.HistoryStackWrapper")(CountingEnv(), k=2)
    envs = resolve_name("markov_gym.sb3.VecHistoryStack")(DummyVecEnv([CountingEnv]), k=2)
    assert env.observation_space == envs.observation_space


def test_mistakes_name_the_remedy():
    with pytest.raises(TypeError, match="use HistoryStackWrapper"):
        VecHistoryStack(CountingEnv(), 2)
    with pytest.raises(TypeError, match="use VecHistoryStack"):
        make_stacked_vec_env(DummyVecEnv([CountingEnv]))
    with pytest.raises(ValueError, match="Cannot make the environment"):
        make_stacked_vec_env("Nothing-v0")


def test_auto_keeps_the_reset_options_that_were_waiting():
    venv = make_vec_env("CartPole-v1", 2)
    venv.set_options([{"low": start, "high": start} for start in (0.03, 0.04)])
    stacked = VecHistoryStack(venv, "auto", steps=500, max_order=1)
    np.testing.assert_allclose(stacked.reset()[:, 0], [0.03, 0.04])


def test_it_can_be_filmed_unless_told_otherwise():
    assert make_stacked_vec_env("CartPole-v1", k=2).render_mode == "rgb_array"
    assert (
        make_stacked_vec_env("CartPole-v1", k=2, env_kwargs={"render_mode": None}).render_mode
        is None
    )
    assert make_stacked_vec_env("markov_gym/Tiger-v0", k=2).render_mode is None


def test_binary_actions_may_come_as_floats():
    venv = DummyVecEnv([lambda: SamplingEnv(spaces.Box(0, 1), spaces.MultiBinary(2))])
    stacked = VecHistoryStack(venv, 2)
    stacked.seed(1), stacked.reset()
    assert stacked.step(np.array([[1.0, 0.0]], np.float32))[0][0, 1:3].tolist() == [1, 0]
