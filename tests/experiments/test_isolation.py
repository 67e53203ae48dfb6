"""A run depends on its own seed and window alone, and on no other run or process."""

import itertools
import subprocess
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import markov_gym as mg
from markov_gym.experiments.snapshot import Snapshot

RANDOM = np.random.default_rng(0)


class Bandit(gym.Env):
    """Pays its action."""

    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(50)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, float(action), True, False, {}


def from_the_module(_):
    return RANDOM.integers(50)


class FromTheModule:
    def __call__(self, _):
        return RANDOM.integers(50)


def from_a_closure():
    counter = itertools.count()
    return lambda _: next(counter) % 50


@pytest.mark.parametrize(
    "policy",
    [from_the_module, FromTheModule(), from_a_closure(), lambda _: np.random.randint(50)],  # noqa: NPY002
)
def test_a_policy_with_state_starts_every_run_afresh(policy):
    def best_logged_actions(seeds):
        spec, options = EnvSpec("Bandit-v0", Bandit), {"steps": 3, "eval_episodes": 1}
        return mg.compare(spec, "fqi", [1], seeds, policy=policy, **options).results[0].returns

    before = RANDOM, RANDOM.bit_generator.state
    assert best_logged_actions([0, 1]) == best_logged_actions([1, 0])[::-1]
    assert before == (RANDOM, RANDOM.bit_generator.state)


def test_the_callers_options_are_not_edited(tmp_path):
    options = {"policy_kwargs": {"net_arch": [4]}}
    for seeds in (1, 2):
        settings = {"agent_options": options, "checkpoint": tmp_path / "runs.jsonl"}
        mg.compare("CartPole-v1", "a2c", [1], seeds, steps=5, eval_episodes=1, **settings)
    assert options == {"policy_kwargs": {"net_arch": [4]}}


def test_what_cannot_be_copied_is_shared():
    value = {"lock": threading.Lock()}
    with Snapshot(value).restored() as restored:
        assert restored is value


SCRIPT = """
import gymnasium as gym, numpy as np, markov_gym as mg

random = np.random.default_rng(0)

class Bandit(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(50)
    def reset(self, *, seed=None, options=None):
        return 0, {}
    def step(self, action):
        return 0, action + random.random(), True, False, {}

class Doubled(gym.RewardWrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env):
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.RewardWrapper.__init__(self, env)
    def reward(self, reward):
        return 2 * reward

gym.register("Bandit-v0", "__main__:Bandit", disable_env_checker=True)
env, step = Doubled(gym.make("Bandit-v0")), Bandit.step
options = {"steps": 3, "eval_episodes": 1, "policy": lambda _: random.integers(50)}
serial, parallel = (mg.compare(env, "fqi", [1], 3, n_jobs=n, **options) for n in (1, 2))
print(serial == parallel, Bandit.step is step)
"""


def test_workers_get_what_the_main_script_defines():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True) == "True True\n"
