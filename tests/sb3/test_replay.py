from inspect import signature

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecCheckNan, VecNormalize

import markov_gym as mg
from markov_gym.sb3 import from_replay_buffer
from tests.toy_envs import CountingEnv, SamplingEnv, assert_true_to_the_counting_envs, counting_envs

SAVING_MEMORY = {
    "optimize_memory_usage": True,
    "replay_buffer_kwargs": {"handle_timeout_termination": False},
}


def filled(env, steps, size=300, algorithm=DQN, policy="MlpPolicy", **options):
    """A model that has only explored."""
    if algorithm is DQN:
        options["train_freq"] = 1
    model = algorithm(policy, env, buffer_size=size, learning_starts=10**6, seed=0, **options)
    return model.learn(steps)


@pytest.mark.parametrize("options", [{}, {"n_steps": 3}])
def test_several_environments_are_not_interleaved(options):
    if not options.keys() <= signature(DQN).parameters.keys():
        pytest.skip("n-step buffers need a later Stable-Baselines3")
    data = from_replay_buffer(filled(VecNormalize(DummyVecEnv(counting_envs())), 60, **options))
    assert data.n_steps == 60
    for episode in data:  # SB3 un-normalises the terminal observation, up to rounding
        np.testing.assert_allclose(episode.observations, episode.observations.round(), atol=1e-4)
        episode.observations[:] = episode.observations.round()
    assert_true_to_the_counting_envs(data)


@pytest.mark.parametrize("steps", [33, 42, 75])
def test_wrap_around_gives_the_newest_steps_in_order(steps):
    data = from_replay_buffer(filled(DummyVecEnv(counting_envs()), steps, size=30).replay_buffer)
    assert data.n_steps == 30
    assert_true_to_the_counting_envs(data, starts_known=False)
    assert sum(not episode.starts_at_reset for episode in data) == 3
    numbers = [tuple(episode.observations[0, :2]) for episode in data]
    assert numbers == sorted(set(numbers))


def test_an_unflagged_reset_ends_the_episode():
    model = filled(CountingEnv((50,)), 6).learn(4)
    assert not model.replay_buffer.dones.any()
    data = from_replay_buffer(model)
    assert [(episode.n_steps, episode.terminated) for episode in data] == [(6, False), (4, False)]


def test_box_actions_come_back_in_the_environments_units():
    received = []
    env = SamplingEnv(spaces.Box(0, 1), spaces.Box(np.float32([0, -8]), np.float32([10, -4])))
    env = gym.wrappers.TransformAction(env, lambda a: received.append(a) or a, env.action_space)
    model = filled(env, 20, algorithm=SAC)
    actions = np.concatenate([episode.actions for episode in from_replay_buffer(model)])
    np.testing.assert_allclose(actions, received, atol=1e-5)

    model.replay_buffer.actions[:20, 0] = received
    with pytest.raises(ValueError, match="rescale_actions=False"):
        from_replay_buffer(model)
    unscaled = from_replay_buffer(model, rescale_actions=False)
    np.testing.assert_array_equal(np.concatenate([e.actions for e in unscaled]), received)


def test_the_memory_saving_mode_drops_what_was_overwritten():
    model = filled(CountingEnv((4, 3)), 16, size=10, **SAVING_MEMORY)
    data = from_replay_buffer(model, max_episode_steps=4)
    assert [episode.observations[:, 1:].tolist() for episode in data] == [
        [[2, 0], [2, 1], [2, 2], [2, 3]],
        [[3, 0], [3, 1], [3, 2]],
        [[4, 0], [4, 1], [4, 2]],
    ]
    assert [episode.has_final_observation for episode in data] == [False, False, True]
    assert [episode.terminated for episode in data] == [False, True, False]
    with pytest.warns(UserWarning, match="does not record time limits"):
        assert from_replay_buffer(model).notes


def test_dict_and_discrete_observations_match_the_collectors():
    def make():
        space = spaces.Dict(step=spaces.Discrete(9), all=spaces.Box(0, 1e6, (3,)))
        return gym.wrappers.TransformObservation(
            CountingEnv(), lambda o: {"step": int(o[2]), "all": o}, space
        )

    data = from_replay_buffer(filled(make(), 11, policy="MultiInputPolicy"))
    live = mg.collect(make(), 11)
    assert data.observation_variables == live.observation_variables
    assert [e.observations.tolist() for e in data] == [e.observations.tolist() for e in live]


def test_mistakes_name_the_remedy():
    with pytest.raises(TypeError, match="use MarkovCallback"):
        from_replay_buffer(PPO("MlpPolicy", CountingEnv()))
    with pytest.raises(ValueError, match="buffer is empty"):
        from_replay_buffer(DQN("MlpPolicy", CountingEnv(), buffer_size=9))


class GoalEnv(gym.Env):
    """Ends after 7 steps. Observes noise, and a flag: ``height`` at the end, else near 0."""

    action_space = spaces.Discrete(2)

    def __init__(self, height, dtype=np.float32):
        self.observation_space = spaces.Box(-99, 99, (2,), dtype)
        self.height = height

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return self.step(0)[0], {}

    def step(self, action):
        self.steps += 1
        noise = self.np_random.uniform(-1, 1, 2)
        ended = self.steps == 8
        values = [9 * noise[0], self.height if ended else noise[1]]
        return np.array(values, self.observation_space.dtype), 0.0, ended, False, {}


def finals(data, column=1):
    return [e.observations[-1, column] for e in data if e.terminated and e.has_final_observation]


@pytest.mark.parametrize("size", [300, 60])
@pytest.mark.parametrize("n_envs", [1, 3])
@pytest.mark.parametrize("height", [0.9, 50])
def test_final_observations_that_were_clipped_are_left_out_and_others_kept(height, n_envs, size):
    env = VecCheckNan(VecNormalize(DummyVecEnv([lambda: GoalEnv(height)] * n_envs), clip_obs=5))
    data = from_replay_buffer(filled(env, 210, size))
    endings = sum(episode.terminated for episode in data)
    assert endings > 5
    assert finals(data) == pytest.approx([0.9] * endings if height < 1 else [], rel=1e-4)
    assert any("clipped" in note for note in data.notes) == (height > 1)


@pytest.mark.parametrize("normalize", [True, False])
def test_clipping_shows_in_a_bare_buffer(normalize):
    env = DummyVecEnv([lambda: GoalEnv(50)])
    data = from_replay_buffer(filled(VecNormalize(env) if normalize else env, 70).replay_buffer)
    assert finals(data) == ([] if normalize else [50] * 10)


def test_frozen_statistics_parts_of_a_dict_and_integers_spoil_them_too():
    frozen = VecNormalize(DummyVecEnv([lambda: GoalEnv(0.9)]), training=False)
    frozen.obs_rms.var[1] = 1e-4
    integers = VecNormalize(DummyVecEnv([lambda: GoalEnv(1, np.int64)]))
    assert [finals(from_replay_buffer(filled(env, 30))) for env in (frozen, integers)] == [[], []]

    def make():
        space = spaces.Dict(noise=spaces.Box(-9, 9), flag=spaces.Box(-1, 50))
        split = lambda o: {"noise": o[:1], "flag": o[1:]}  # noqa: E731
        return gym.wrappers.TransformObservation(GoalEnv(50), split, space)

    for key, expected in [("flag", []), ("noise", [50] * 4)]:
        env = VecNormalize(DummyVecEnv([make]), norm_obs_keys=[key])
        assert finals(from_replay_buffer(filled(env, 30, policy="MultiInputPolicy")), 0) == expected


@pytest.mark.filterwarnings("ignore:The last trajectory", "error:With optimize_memory_usage")
@pytest.mark.parametrize(("size", "calls"), [(300, 3), (15, 2)])
def test_the_cut_at_a_further_learn_is_no_termination(size, calls):
    model = filled(GoalEnv(1), 10, size, **SAVING_MEMORY).learn(10).learn(10)
    data = from_replay_buffer(model, max_episode_steps=9)
    expected = [(7, True), (3, False)] * calls
    assert [(e.n_steps, e.terminated) for e in data][1:] == expected[1:]
    with pytest.warns(UserWarning, match="Pass the model"):
        from_replay_buffer(model.replay_buffer, max_episode_steps=9)


@pytest.mark.filterwarnings("ignore:The last trajectory")
def test_a_cut_that_cannot_be_placed_earns_a_warning():
    model = filled(CountingEnv((50,)), 6, **SAVING_MEMORY).learn(5).learn(3)
    with pytest.warns(UserWarning, match="cannot be told from a termination"):
        assert from_replay_buffer(model, max_episode_steps=50).notes


def test_a_gymnasium_normaliser_that_learned_earns_a_warning():
    with pytest.warns(UserWarning, match="drift can pass for memory"):
        from_replay_buffer(filled(gym.wrappers.NormalizeObservation(CountingEnv()), 5))
