"""What the agents of a comparison are shown, and what they may do."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.envs.registration import EnvSpec
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.base_class import BaseAlgorithm

import markov_gym as mg
from tests.toy_envs import RecallEnv, SamplingEnv

TINY = {"seeds": 1, "steps": 4, "eval_episodes": 1}
PPO_OPTIONS = {"n_steps": 4, "batch_size": 4, "n_epochs": 1}
PICTURE = spaces.Box(0, 1, (7, 7, 3))


@pytest.fixture
def models(monkeypatch):
    built, initialize = [], BaseAlgorithm.__init__

    def noting(self, *arguments, **options):
        built.append(self)
        initialize(self, *arguments, **options)

    monkeypatch.setattr(BaseAlgorithm, "__init__", noting)
    return built


def sampling(space):
    options = {"observation_space": space, "action_space": spaces.Discrete(2)}
    return EnvSpec("Sampling-v0", SamplingEnv, kwargs=options)


def test_the_state_is_fitted_once_and_pays(tmp_path):
    spec = EnvSpec("Recall-v0", RecallEnv, max_episode_steps=10)
    options = {"steps": 400, "auto": {"steps": 2000}, "checkpoint": tmp_path / "runs.jsonl"}
    options["agent_options"] = {"gamma": 0.3, "use_model": False}
    comparison = mg.compare(spec, "fqi", [2, "state"], 2, **options)
    assert [(r.label, r.order, r.mean) for r in comparison.results] == [
        ("k=2", 2, 10),
        ("state (fitted)", 2, 10),
    ]
    env = mg.HistoryStackWrapper(gym.make(spec), "auto", output="state", state=comparison.state)
    assert env.fitted_state.memory_size > 0
    assert mg.compare(spec, "fqi", [2, "state"], 2, **options) == comparison
    assert len(options["checkpoint"].read_text().splitlines()) == 1 + 4


@pytest.mark.parametrize("agent", ["fqi", "ppo"])
def test_the_recommended_window_is_the_verdicts(agent, models):
    spec = EnvSpec("Recall-v0", RecallEnv, max_episode_steps=10)
    options = {**TINY, "auto": {"steps": 1000}, "agent_options": PPO_OPTIONS}
    if agent == "fqi":
        options |= {"steps": 400, "agent_options": {"gamma": 0.3, "use_model": False}}
    comparison = mg.compare(spec, agent, ["recommended"], **options)
    assert comparison.recommended == comparison.selection["recommended"] != {}
    assert f"k={json.dumps(comparison.recommended)}" in str(comparison)
    if agent == "fqi":
        assert comparison.results[0].mean == 10
    else:
        wrapped = mg.HistoryStackWrapper(gym.make(spec), comparison.recommended)
        assert models[0].observation_space == wrapped.observation_space


def test_an_empty_recommendation_shares_the_runs_of_no_history(tmp_path):
    options = {"steps": 50, "auto": {"steps": 1000}, "checkpoint": tmp_path / "runs.jsonl"}
    comparison = mg.compare("FrozenLake-v1", "fqi", "1,recommended", 1, **options)
    assert [result.label for result in comparison.results] == ["k=1", "k=1 (recommended)"]
    assert len(options["checkpoint"].read_text().splitlines()) == 1 + 1


def test_an_sb3_agent_trains_on_the_state(models):
    task, auto = "markov_gym/PositionOnlyCartPole-v0", {"steps": 2000, "max_order": 3}
    comparison = mg.compare(task, "a2c", ["state"], auto=auto, **TINY)
    size = mg.FittedState.from_dict(comparison.state).size
    assert models[0].observation_space.shape == (size,) != (2,)
    assert comparison.selection["order"] == 2


@pytest.mark.parametrize(
    ("agent", "options", "space", "output", "extractor"),
    [
        ("ppo", {**PPO_OPTIONS, "normalize": True}, PICTURE, "image", "NatureCNN"),
        ("dqn", {}, PICTURE, "image", "NatureCNN"),
        ("a2c", {"policy": "MlpPolicy"}, PICTURE, "flat", "FlattenExtractor"),
        ("a2c", {}, spaces.Box(-np.inf, np.inf, (7, 7, 3)), "flat", "FlattenExtractor"),
        (
            "a2c",
            {"normalize": True},
            spaces.Dict(view=PICTURE, heading=spaces.Discrete(4)),
            "dict",
            "NatureCNN",
        ),
    ],
)
def test_pictures_get_a_convolutional_policy(agent, options, space, output, extractor, models):
    comparison = mg.compare(sampling(space), agent, [2, "frames:3"], agent_options=options, **TINY)
    assert comparison.output == output
    for model, frames in zip(models, (2, 3), strict=True):
        assert extractor in str(model.policy)
        assert output == "flat" or f"Conv2d({3 * frames}, " in str(model.policy)


@pytest.mark.filterwarnings("ignore:Text cannot be stacked")
@pytest.mark.parametrize("agent", ["fqi", "a2c"])
def test_text_is_left_out_of_every_window(agent):
    space = spaces.Dict(coin=spaces.Discrete(2), task=spaces.Text(1, charset="ab"))
    recall = gym.make(EnvSpec("Recall-v0", RecallEnv, max_episode_steps=10))
    env = wrappers.TransformObservation(recall, lambda coin: {"coin": coin, "task": "a"}, space)
    comparison = mg.compare(env, agent, [2, "frames:2"], **TINY | {"steps": 200})
    assert all(result.mean >= (10 if agent == "fqi" else 1) for result in comparison.results)


class Doors(gym.Env):
    """Every step, one of five doors is open. Any other costs 1."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(5)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.door = self.np_random.integers(5)
        return 0, {}

    def step(self, action):
        reward, self.door = -float(action != self.door), self.np_random.integers(5)
        return 0, reward, False, False, {}


@pytest.mark.parametrize(
    ("agent", "options"),
    [("maskableppo", PPO_OPTIONS), ("maskableppo", PPO_OPTIONS | {"normalize": True}), ("fqi", {})],
)
def test_no_forbidden_action_is_played(agent, options):
    doors = gym.make(EnvSpec("Doors-v0", Doors, max_episode_steps=20))
    env = ActionMasker(doors, lambda _: np.arange(5) == doors.unwrapped.door)
    settings = TINY | {"steps": 100 if agent == "fqi" else 4}
    comparison = mg.compare(env, agent, [1, "frames:2"], agent_options=options, **settings)
    assert [result.mean for result in comparison.results] == [0, 0]


class Dial(gym.Env):
    """Shows 100 or 101, and pays 7 for saying which."""

    observation_space, action_space = spaces.Box(100, 101), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.coin = self.np_random.integers(2)
        return np.float32([100 + self.coin]), {}

    def step(self, action):
        reward = 7.0 * (action == self.coin)
        return self.reset()[0], reward, False, False, {}


def test_an_agent_plays_on_the_scale_that_it_was_trained_on_for_raw_rewards():
    dial = gym.make(EnvSpec("Dial-v0", Dial, max_episode_steps=10))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(dial))
    comparison = mg.compare(env, "fqi", [1], 1, steps=200, eval_episodes=3)
    assert comparison.results[0].mean == pytest.approx(70)
