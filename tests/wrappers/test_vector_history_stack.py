"""Wrapping the vector environment must equal wrapping each environment inside it."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv

from markov_gym import HistoryStackWrapper, VectorHistoryStackWrapper
from tests.toy_envs import CountingEnv, SamplingEnv, counting_envs


def composite_envs():
    observed = spaces.Dict(camera=spaces.Box(0, 255, (4, 4, 1), np.uint8), door=spaces.Discrete(3))
    acted = spaces.Tuple([spaces.Discrete(2), spaces.Box(-1, 1, (2,))])
    return [lambda: SamplingEnv(observed, acted)] * 3


def assert_same_as_wrapping_each(makers, mode, vector_class=SyncVectorEnv, **options):
    options |= {"k": 3, "include_rewards": True}
    ours = VectorHistoryStackWrapper(vector_class(makers, autoreset_mode=mode), **options)
    each = SyncVectorEnv(
        [lambda make=make: HistoryStackWrapper(make(), **options) for make in makers],
        autoreset_mode=mode,
    )
    assert ours.observation_space == each.observation_space
    assert ours.single_observation_space == each.single_observation_space
    assert data_equivalence(ours.reset(seed=0)[0], each.reset(seed=0)[0], exact=True)
    each.action_space.seed(0)
    endings = 0
    for step in range(25):
        actions = each.action_space.sample()
        got = ours.step(actions)
        expected = each.step(actions)
        assert got[0] in ours.observation_space
        assert data_equivalence(got[:4], expected[:4], exact=True)
        ended = got[2] | got[3]
        endings += ended.sum()
        if mode == AutoresetMode.SAME_STEP and ended.any():
            finals = [list(result[4]["final_obs"]) for result in (got, expected)]
            assert data_equivalence(*finals, exact=True)
        mask = ended & (mode == AutoresetMode.DISABLED)
        mask[1] |= step in (9, 10, 11)  # a partial reset, at each point of an episode
        if mask.any():
            pair = [envs.reset(options={"reset_mask": mask.copy()})[0] for envs in (ours, each)]
            assert data_equivalence(*pair, exact=True)
    assert endings >= 5
    ours.close()


@pytest.mark.parametrize("mode", AutoresetMode)
class TestEveryAutoresetMode:
    @pytest.mark.parametrize("reuse", [False, True])
    def test_flat(self, mode, reuse):
        assert_same_as_wrapping_each(counting_envs(reuse), mode)

    @pytest.mark.parametrize("output", ["flat", "dict"])
    def test_composite_spaces(self, mode, output):
        assert_same_as_wrapping_each(composite_envs(), mode, output=output, padding="zero")

    def test_worker_processes(self, mode):
        assert_same_as_wrapping_each(counting_envs(), mode, AsyncVectorEnv)


def test_a_native_vector_environment():
    envs = VectorHistoryStackWrapper(gym.make_vec("CartPole-v1", 2), 2)
    previous = envs.reset(seed=0)[0]
    restarting = np.zeros(2, bool)
    restarts = 0
    for _ in range(30):
        windows, _, terminated, truncated, _ = envs.step(np.ones(2, int))
        for window, before, fresh in zip(windows, previous, restarting, strict=True):
            expected = [*window[6:], 0, 0] if fresh else [*before[6:], 0, 1]
            assert window[:6].tolist() == expected
        restarts += restarting.sum()
        previous = windows
        restarting = terminated | truncated
    assert restarts >= 4


def test_it_pickles():
    envs = VectorHistoryStackWrapper(SyncVectorEnv([CountingEnv] * 2), 3)
    envs.reset(seed=0)
    envs.step([1, 2])
    twin = pickle.loads(pickle.dumps(envs))
    np.testing.assert_array_equal(twin.step([0, 1])[0], envs.step([0, 1])[0])


def test_mistakes_name_the_remedy():
    with pytest.raises(TypeError, match="use HistoryStackWrapper"):
        VectorHistoryStackWrapper(CountingEnv(), 2)
    with pytest.raises(gym.error.ResetNeeded):
        VectorHistoryStackWrapper(SyncVectorEnv([CountingEnv]), 2).step([0])


def test_final_observations_are_stacked_in_list_infos_too():
    inner = gym.vector.SyncVectorEnv(counting_envs(), autoreset_mode=AutoresetMode.SAME_STEP)
    envs = VectorHistoryStackWrapper(gym.wrappers.vector.DictInfoToList(inner), 2)
    envs.reset(seed=0)
    infos = [envs.step(np.array([0, 1, 2]))[4] for _ in range(2)][-1]
    assert ["final_obs" in info for info in infos] == [False, True, False]
    assert infos[1]["final_obs"].tolist() == [1, 0, 1, 0, 1, 0, 1, 0, 2]


class OwnOption(gym.vector.VectorWrapper):
    """Resets the environments that one option lists, and all of them without it."""

    def __init__(self, option):
        super().__init__(gym.make_vec("Pendulum-v1", 3, vectorization_mode="sync"))
        self.option = option

    def reset(self, *, seed=None, options=None):
        chosen = (options or {}).get(self.option, [0, 1, 2])
        return self.env.reset(seed=seed, options={"reset_mask": np.isin([0, 1, 2], chosen)})


def kept_histories(known_option, options):
    envs = VectorHistoryStackWrapper(OwnOption(known_option), 3)
    envs.reset(seed=0)
    before = envs.step(np.ones((3, 1), np.float32))[0]
    after = envs.reset(options=options)[0]
    is_kept = (before == after).all(axis=1)
    assert not after[~is_kept][:, [3, 7]].any()  # the others have no past actions
    return is_kept.tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("option", "chosen"), [("env_idx", [1]), ("env_ids", np.int32(1))])
def test_a_simulators_own_partial_reset_keeps_the_other_histories(option, chosen):
    assert kept_histories(option, {option: chosen}) == [True, False, True]


@pytest.mark.parametrize(("known", "given"), [("env_idx", "env_ids"), ("worlds", "worlds")])
def test_an_ignored_or_unknown_option_restarts_all_with_a_warning(known, given):
    with pytest.warns(UserWarning, match=f"which environments the option '{given}' has reset"):
        assert kept_histories(known, {given: [1]}) == [False, False, False]


@pytest.mark.filterwarnings("error")
def test_a_mask_beside_an_unknown_option_settles_it():
    options = {"worlds": [1], "reset_mask": np.array([False, True, False])}
    assert kept_histories("worlds", options) == [True, False, True]
