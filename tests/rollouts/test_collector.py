import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st

import markov_gym as mg
from tests.toy_envs import CountingEnv, SamplingEnv, assert_true_to_the_counting_envs, counting_envs


def flattened(data):
    return np.concatenate([np.r_[e.observations.ravel(), e.actions.ravel()] for e in data]).tolist()


@pytest.mark.parametrize("reuse", [False, True])
def test_unequal_episodes_keep_terminated_apart_from_truncated(reuse):
    data = mg.collect(CountingEnv(reuse=reuse), steps=11)
    assert [episode.n_steps for episode in data] == [3, 5, 1, 2]
    assert [episode.terminated for episode in data] == [True, False, True, False]
    assert_true_to_the_counting_envs(data)


@given(
    st.sampled_from(AutoresetMode),
    st.integers(1, 60),
    st.booleans(),
    st.none() | st.integers(1, 4),
)
def test_no_step_crosses_an_episodes_end(mode, steps, reuse, cut):
    envs = SyncVectorEnv(counting_envs(reuse), autoreset_mode=mode)
    data = mg.collect(envs, steps, max_episode_steps=cut)
    assert data.n_steps == steps
    assert max(episode.n_steps for episode in data) <= (cut or 7)
    assert_true_to_the_counting_envs(data)


@pytest.mark.parametrize("vector_class", [SyncVectorEnv, AsyncVectorEnv])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_an_episode_budget_does_not_favour_short_episodes(mode, vector_class):
    envs = vector_class(counting_envs(), autoreset_mode=mode)
    data = mg.collect(envs, episodes=7)
    envs.close()
    assert sorted(episode.n_steps for episode in data) == [1, 1, 2, 2, 3, 5, 7]
    assert_true_to_the_counting_envs(data)


def test_final_observations_that_a_worker_overwrote_are_recorded_as_missing():
    envs = AsyncVectorEnv(counting_envs(reuse=True)[:2], autoreset_mode=AutoresetMode.SAME_STEP)
    with pytest.warns(UserWarning, match="recorded as missing"):
        data = mg.collect(envs, episodes=4)
    envs.close()
    assert [episode.has_final_observation for episode in data] == [False] * 4


def test_final_observations_are_found_in_a_list_of_infos():
    envs = SyncVectorEnv(counting_envs(), autoreset_mode=AutoresetMode.SAME_STEP)
    assert_true_to_the_counting_envs(mg.collect(gym.wrappers.vector.DictInfoToList(envs), 20))


def test_a_native_vector_environment():
    data = mg.collect(gym.make_vec("CartPole-v1", 4), episodes=8)
    assert len(data) == 8
    for episode in data:
        fallen = np.abs(episode.observations[:, 2]) > np.radians(12)
        assert episode.terminated
        assert fallen.tolist() == [False] * episode.n_steps + [True]


def test_an_environment_that_never_ends(monkeypatch):
    assert [e.n_steps for e in mg.collect(CountingEnv(lengths=(0,)), steps=50)] == [50]
    monkeypatch.setattr("markov_gym.rollouts.collector.ENDLESS_EPISODE_STEPS", 20)
    with pytest.warns(UserWarning, match="did not end within 20 steps"):
        data = mg.collect(CountingEnv(lengths=(0,)), episodes=2)
    assert [(e.n_steps, e.starts_at_reset) for e in data] == [(20, True), (20, False)]


@pytest.mark.parametrize("env_id", ["Pendulum-v1", "Blackjack-v1", "markov_gym/Glucose-v0"])
def test_one_seed_gives_one_result(env_id):
    first, again, other = (flattened(mg.collect(env_id, 50, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_a_function_as_the_policy():
    def follow_the_step(observation):
        return int(observation[2]) % 3

    data = mg.collect(SyncVectorEnv(counting_envs()), 30, policy=follow_the_step)
    assert data.policy == "the policy follow_the_step"
    for episode in data:
        assert episode.actions[:, 0].tolist() == (episode.observations[:-1, 2] % 3).tolist()


def test_a_policy_may_return_a_truth_value_or_a_bare_number():
    (episode,) = mg.collect("CartPole-v1", episodes=1, policy=lambda seen: seen[2] > 0)
    assert episode.actions[:, 0].tolist() == (episode.observations[:-1, 2] > 0).tolist()
    (episode,) = mg.collect("Pendulum-v1", 2, policy=lambda _: 0.5)
    assert episode.actions.tolist() == [[0.5], [0.5]]


class CountingPolicy:
    """Counts each episode's steps in its recurrent state."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        state = np.where(episode_start, 0, (0 if state is None else state) + 1)
        return state % 3, state


@pytest.mark.parametrize("mode", [None, *AutoresetMode])
def test_a_recurrent_policy_starts_afresh_with_each_episode(mode):
    env = SyncVectorEnv(counting_envs(), autoreset_mode=mode) if mode else CountingEnv()
    for episode in mg.collect(env, 40, policy=CountingPolicy()):
        assert episode.actions[:, 0].tolist() == [step % 3 for step in range(episode.n_steps)]


@pytest.mark.parametrize(
    "make",
    [
        gym.make,
        lambda env_id: mg.HistoryStackWrapper(gym.make(env_id), 2),
        lambda env_id: gym.make_vec(env_id, 2, "sync"),
        lambda env_id: gym.make_vec(env_id, 2, "async"),
    ],
)
def test_the_environments_own_policy_is_the_default(make):
    env = make("markov_gym/Tiger-v0")
    own, random = mg.collect(env, episodes=4), mg.collect(env, episodes=4, policy="random")
    env.close()
    assert [episode.n_steps for episode in own] == [21] * 4
    assert max(episode.n_steps for episode in random) < 10
    assert (own.policy, random.policy) == ("the environment's behaviour policy", "a random policy")


def test_a_behaviour_policy_sees_what_a_wrapper_hides():
    class Guided(CountingEnv):
        def behavior_policy(self, observation):
            return int(observation[2]) % 3

    hiding = gym.wrappers.TransformObservation(Guided((5,)), lambda _: 0, spaces.Discrete(1))
    assert mg.collect(hiding, episodes=1).episodes[0].actions[:, 0].tolist() == [0, 1, 2, 0, 1]


def test_a_behaviour_policy_for_other_actions_is_not_used():
    env = gym.wrappers.TransformAction(gym.make("markov_gym/Tiger-v0"), int, spaces.Discrete(2))
    with pytest.warns(UserWarning, match="no longer fits"):
        assert mg.collect(env, 10).policy == "a random policy"


def test_the_data_names_its_source_and_variables():
    data = mg.collect("markov_gym:markov_gym/Glucose-v0", 5)
    assert data.source == "markov_gym/Glucose-v0"
    assert [v.name for v in data.observation_variables] == ["glucose", "carbs", "exercise"]


def test_too_many_images_are_refused_before_any_step_unless_encoded():
    env = SamplingEnv(spaces.Box(0, 255, (84, 84, 3), np.uint8), spaces.Discrete(2))
    with pytest.raises(ValueError, match=r"21,168 bytes.*encode="):
        mg.collect(env, 10**9)
    data = mg.collect(env, 5, encode=lambda image: image.mean(axis=(0, 1)))
    np.testing.assert_allclose(data.episodes[0].observations, 127.5, atol=5)
    assert len(data.observation_variables) == 3


def test_collected_data_can_be_saved(tmp_path):
    data = mg.collect("Blackjack-v1", 30)
    data.save(tmp_path / "data.npz")
    loaded = mg.Trajectories.load(tmp_path / "data.npz")
    assert flattened(loaded) == flattened(data)
    assert loaded.observation_space == data.observation_space


def test_a_nan_is_located():
    def spoil(observation):
        return np.where(observation[1:].tolist() == [1, 2], np.nan, observation)

    env = gym.wrappers.TransformObservation(CountingEnv(), spoil, None)
    with pytest.raises(ValueError, match=r"Episode 1, step 2.*obs\[0\].*NaN"):
        mg.collect(env, 20)


@pytest.mark.parametrize(
    ("env", "options", "error", "message"),
    [
        ("CartPol-v1", {}, ValueError, r"Did you mean.*CartPole"),
        ("no_such_module:Env-v0", {}, ValueError, "Cannot make the environment"),
        ([1, 2], {}, TypeError, "env must be an environment id"),
        ("CartPole-v1", {"steps": 5, "episodes": 1}, ValueError, "Pass one budget"),
        ("CartPole-v1", {"steps": 0}, ValueError, "steps must be at least 1"),
        ("CartPole-v1", {"episodes": 1.5}, TypeError, "episodes must be a whole number"),
        ("CartPole-v1", {"seed": -1}, ValueError, "seed must be at least 0"),
        ("CartPole-v1", {"policy": "greedy"}, TypeError, "policy must be None, 'random'"),
        ("CartPole-v1", {"policy": lambda _: 2}, ValueError, "action is 2, which is outside"),
        ("CartPole-v1", {"encode": lambda _: None}, TypeError, "encode returned None"),
        ("CartPole-v1", {"encode": 3}, TypeError, "encode must be a function"),
    ],
)
def test_bad_input_is_named(env, options, error, message):
    with pytest.raises(error, match=message):
        mg.collect(env, **options)
