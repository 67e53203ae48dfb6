import json
import pickle
import warnings
from copy import deepcopy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import markov_gym as mg
from markov_gym.sb3 import VecHistoryStack, make_stacked_vec_env
from tests.toy_envs import SamplingEnv

CARTPOLE = "markov_gym/PositionOnlyCartPole-v0"
TIGER = "markov_gym/Tiger-v0"
QUICK = {"steps": 2000, "max_order": 3, "n_jobs": 1}


@pytest.fixture(scope="module", params=[CARTPOLE, TIGER])
def env(request):
    return mg.HistoryStackWrapper(gym.make(request.param), "auto", output="state", **QUICK)


def play(env, steps=4):
    return np.array([env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(steps))])


def test_live_and_offline_numbers_are_the_same(env):
    live = mg.collect(env, 300, seed=5)
    offline = env.fitted_state.transform(mg.collect(env.env, 300, seed=5))
    assert env.fitted_state.memory_size
    for ours, theirs in zip(live, offline, strict=True):
        assert np.array_equal(ours.observations, theirs.observations)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_passes_check_env(env):
    check_env(env, skip_render_check=True)


def test_the_spec_and_the_file_carry_it_without_fitting(env, tmp_path, monkeypatch):
    monkeypatch.delattr("markov_gym.wrappers.auto_order.collect_and_fit")
    env.fitted_state.save(tmp_path / "state.json")
    text = env.spec.to_json()
    json.loads(text, parse_constant=pytest.fail)
    from_file = mg.HistoryStackWrapper(
        gym.make(env.spec.id), output="state", state=tmp_path / "state.json"
    )
    for rebuilt in (gym.make(EnvSpec.from_json(text)), from_file):
        assert np.array_equal(play(rebuilt), play(env))
        assert (rebuilt.k, rebuilt.observation_space) == (env.k, env.observation_space)


@pytest.mark.parametrize("clone", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_from_the_same_memory(env, clone):
    play(env)
    twin = clone(env)
    for _ in range(2):
        assert np.array_equal(twin.step(0)[0], env.step(0)[0])


def test_every_vector_environment_gives_the_same_numbers(env):
    expected = play(env)
    given = {"output": "state", "state": env.fitted_state}
    for envs in (
        mg.VectorHistoryStackWrapper(gym.make_vec(env.spec.id, 2), **given),
        gym.vector.AsyncVectorEnv([partial(gym.make, env.spec)] * 2, context="fork"),
    ):
        seen = [envs.reset(seed=0)[0], *(envs.step(np.zeros(2, int))[0] for _ in range(4))]
        assert np.array_equal(np.array(seen)[:, 0], expected)
        envs.close()
    in_workers = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    venv = make_stacked_vec_env(env.spec.id, 2, seed=0, **in_workers, **given)
    seen = [venv.reset(), *(venv.step(np.zeros(2, int))[0] for _ in range(4))]
    assert np.array_equal(np.array(seen)[:, 0], expected)
    venv.close()


def test_an_integer_k_fits_too():
    venv = VecHistoryStack(make_vec_env(CARTPOLE, 2), 2, output="state", steps=1500)
    assert (venv.k, venv.selection.order) == (2, 2)
    assert venv.reset().shape == (2, venv.fitted_state.size)


def test_far_from_the_data_it_stays_small_and_in_order():
    state = mg.fit_state(mg.collect("CartPole-v1", 500), 1)
    far = mg.Trajectories.from_episodes([np.outer([1, 10, 1e3, 1e30], np.ones(4))], [[0, 1, 0]])
    seen = state.states(far.episodes[0])
    assert (np.diff(seen, axis=0) > 0).all()
    assert seen[2].max() < 20 and seen.max() < 100


def test_a_state_that_does_not_fit_is_refused(env):
    state = env.fitted_state
    with pytest.raises(ValueError, match=r"fitted with .* not"):
        mg.HistoryStackWrapper(gym.make("CartPole-v1"), output="state", state=state)
    for wrong in ({"k": 9}, {"include_rewards": True}, {"include_actions": False}):
        with pytest.raises(ValueError, match=f"fitted with {next(iter(wrong))}="):
            mg.HistoryStackWrapper(env.env, output="state", state=state, **wrong)
    with pytest.raises(ValueError, match="needs output='state'"):
        mg.HistoryStackWrapper(env.env, state=state)


def test_mistakes_are_refused_before_the_long_work(monkeypatch):
    monkeypatch.delattr("markov_gym.wrappers.auto_order.collect_and_fit")
    camera = SamplingEnv(spaces.Box(0, 255, (40, 40), np.uint8), spaces.Discrete(2))
    with pytest.raises(ValueError, match="Use output='image'"):
        mg.HistoryStackWrapper(camera, output="state")
    with pytest.raises(ValueError, match="Put VecNormalize outside"):
        VecHistoryStack(VecNormalize(make_vec_env(CARTPOLE)), output="state")
    for wrong in ({"k": 2, "stride": 2}, {"encode": np.ravel}):
        with pytest.raises(ValueError, match=r"no stride|encode="):
            mg.HistoryStackWrapper(gym.make(CARTPOLE), output="state", **wrong)


def test_a_normaliser_that_still_learns_is_warned_of_wherever_it_lies():
    def normalized():
        return gym.wrappers.NormalizeObservation(gym.make(CARTPOLE))

    state = mg.fit_state(mg.collect(CARTPOLE, 200), 1, n_jobs=1)
    given = {"output": "state", "state": state}
    with pytest.warns(UserWarning, match="NormalizeObservation will go on changing"):
        mg.HistoryStackWrapper(normalized(), **given)
    with pytest.warns(UserWarning, match="NormalizeObservation will go on changing"):
        mg.VectorHistoryStackWrapper(gym.vector.SyncVectorEnv([normalized]), **given)
    frozen = normalized()
    frozen.update_running_mean = False
    with warnings.catch_warnings(action="error"):
        mg.HistoryStackWrapper(gym.wrappers.NormalizeReward(frozen), **given)


def test_a_reward_normaliser_is_warned_of_if_the_state_uses_rewards():
    scaled = gym.wrappers.NormalizeReward(gym.make(TIGER))
    with pytest.warns(UserWarning) as caught:
        mg.HistoryStackWrapper(scaled, 2, output="state", include_rewards=True, steps=200, n_jobs=1)
    assert any("NormalizeReward will go on changing" in str(w.message) for w in caught)
