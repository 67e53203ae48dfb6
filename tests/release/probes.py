"""What is read off the package: once from the release, and again by the tests.

Everything here goes through public paths, so that it runs on the release and on today's code.
"""

import dataclasses
import inspect
import json
from itertools import product
from pathlib import Path
from pkgutil import resolve_name

import gymnasium as gym
import numpy as np
import pandas as pd
import typer
from gymnasium import spaces

import markov_gym as mg

FIXTURES = Path(__file__).parent / "fixtures"


def stored(name):
    return json.loads((FIXTURES / name).read_text("utf-8"))


def plain(value):
    return json.loads(json.dumps(value, default=repr))


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def flags():
    """For each command, its arguments by position and its flags by spelling."""
    found = {}
    app = typer.main.get_command(resolve_name("markov_gym.cli:app"))
    for name, command in app.commands.items():
        for position, p in enumerate(command.params):
            is_option = p.param_type_name == "option"
            for spelling in p.opts if is_option else [f"argument {position}"]:
                found[f"{name} {spelling}"] = {
                    "default": plain(p.default),
                    "required": p.required,
                    "switch": is_option and p.is_flag,
                    "repeatable": bool(p.multiple),
                }
    return found


def results():
    """One of each object whose attributes users read."""
    sb3 = resolve_name("markov_gym.sb3")
    task = "markov_gym/PositionOnlyCartPole-v0"
    data = mg.collect(task, 1000, seed=0)
    selection = mg.select_order(data, 2)
    lake = mg.collect("FrozenLake-v1", 300, seed=0)
    agent = mg.FQI(gamma=0.5).fit(lake)
    comparison = mg.compare("FrozenLake-v1", "fqi", [1], 1, steps=200, eval_episodes=1)
    return {
        "trajectories": data,
        "episode": data.episodes[0],
        "variable": data.observation_variables[0],
        "selection": selection,
        "data summary": selection.data,
        "test": selection.tests[0],
        "finding": selection.tests[0].findings[0],
        "evidence": selection.tests[0].evidence,
        "fqi": agent,
        "fqe": mg.FQE(agent).fit(lake),
        "comparison": comparison,
        "window result": comparison.results[0],
        "wrapper": mg.HistoryStackWrapper(gym.make(task), 2),
        "vector wrapper": mg.VectorHistoryStackWrapper(gym.make_vec(task, 1), 2),
        "stacked vec env": sb3.make_stacked_vec_env(task, 1, k=2),
        "callback": sb3.MarkovCallback(),
    }


def results_of_0_2():
    """Those of ``results``, and the objects that release 0.2.0 added."""
    env = mg.HistoryStackWrapper(gym.make("markov_gym/Tiger-v0"), 2, output="state", steps=1000)
    log = pd.DataFrame({"level": [0.5, 1.5, 2.25, 4.0], "action": [0, 1, 1, 0]})
    return results() | {"state": env.fitted_state, "schema": mg.guess_schema(log)}


def key_paths(value, prefix=""):
    """The keys of nested JSON, such as ``tests/findings/lag``."""
    if isinstance(value, list | tuple):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        inner = (key_paths(item, f"{prefix}{key}/") for key, item in value.items())
        return {prefix + key for key in value}.union(*inner)
    return set()


def trajectory_contents(data):
    def fields(item, *names):
        return {name: getattr(item, name) for name in names}

    episodes = [
        fields(e, "terminated", "starts_at_reset")
        | {n: np.asarray(getattr(e, n)).tolist() for n in ("observations", "actions", "rewards")}
        for e in data
    ]
    variables = [
        [fields(v, "name", "n_categories", "low", "high", "labels") for v in part]
        for part in (data.observation_variables, data.action_variables)
    ]
    described = "observation_space", "action_space", "context", "source", "policy", "notes"
    return plain({"episodes": episodes, "variables": variables, **fields(data, *described)})


def agent_contents(agent, windows):
    names = "order_", "learner_", "n_steps_", "n_iter_", "converged_", "gamma", "include_rewards"
    windows = np.array(windows, np.float32)
    return {
        "attributes": {name: getattr(agent, name) for name in names},
        "q_values": agent.q_values(windows).tolist(),
        "actions": agent.predict(windows)[0].tolist(),
    }


def played_agent(agent, env_id):
    """What a loaded agent sees and does in its environment, and makes of a log."""
    played = mg.collect(agent.wrap(gym.make(env_id)), 12, policy=agent, seed=0)
    logged = mg.collect(env_id, 12, seed=0)
    return {
        "seen": np.concatenate([episode.observations for episode in played]).tolist(),
        "taken": np.concatenate([episode.actions for episode in played]).tolist(),
        "of a log": np.concatenate(agent.windows(logged)).tolist(),
    }


def counted(space, count):
    """A value of ``space`` that depends on ``count`` alone; Box actions also leave their bounds."""
    if isinstance(space, spaces.Dict):
        return {key: counted(space[key], count + i) for i, key in enumerate(sorted(space))}
    if isinstance(space, spaces.Tuple):
        return tuple(counted(part, count + i) for i, part in enumerate(space))
    if isinstance(space, spaces.Discrete):
        return int(space.start + count % space.n)
    ramp = count + np.arange(np.prod(space.shape)).reshape(space.shape)
    if isinstance(space, spaces.MultiDiscrete):
        return space.start + ramp % space.nvec
    if isinstance(space, spaces.MultiBinary):
        return (ramp % 2).astype(np.int8)
    return (ramp * 7 % 256 if space.dtype == np.uint8 else ramp / 4 - 1.25).astype(space.dtype)


class Counter(gym.Env):
    """Three steps an episode, with no randomness."""

    def __init__(self, observation_space, action_space):
        self.observation_space, self.action_space, self.count = observation_space, action_space, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.count, self.steps = self.count + 1, 0
        return counted(self.observation_space, self.count), {}

    def step(self, action):
        self.count, self.steps = self.count + 1, self.steps + 1
        return (
            counted(self.observation_space, self.count),
            self.count / 2,
            self.steps == 3,
            False,
            {},
        )


def _picture(*shape):
    return spaces.Box(0, 255, shape, np.uint8)


SPACES = {
    "box": (spaces.Box(-9, 9, (2, 2), np.float64), spaces.Box(-1, 1, (2,))),
    "discrete": (spaces.Discrete(3, start=-1), spaces.Discrete(2, start=5)),
    "multi": (spaces.MultiDiscrete([2, 3]), spaces.MultiBinary(2)),
    "nested": (
        spaces.Dict(
            [
                ("speed", spaces.Box(1, 20, (1,))),
                ("arm", spaces.Dict(grip=spaces.MultiBinary(2), camera=_picture(2, 2))),
                ("pair", spaces.Tuple([spaces.Discrete(2), spaces.Box(-9, 9, (1,))])),
            ]
        ),
        spaces.Tuple([spaces.MultiDiscrete([2, 2]), spaces.Box(0, 1, (1,))]),
    ),
    "channels last": (_picture(3, 3, 2), spaces.Discrete(2)),
    "channels first": (_picture(2, 3, 3), spaces.Discrete(2)),
    "tuple": (spaces.Tuple([_picture(2, 3), spaces.Discrete(2)]), spaces.Discrete(2)),
}
WINDOW_OPTIONS = {
    "k=1": {"k": 1},
    "k=3": {"k": 3},
    "rewards, zero padding": {"k": 3, "include_rewards": True, "padding": "zero"},
    "no actions": {"k": 2, "include_actions": False},
}
WINDOW_CASES = {
    f"{name}; {output}; {label}": (*SPACES[name], {"output": output, **options})
    for name, output, (label, options) in product(SPACES, ("flat", "dict"), WINDOW_OPTIONS.items())
}


def played_windows(case):
    """For each entry of the observation: its bounds, and its values over one episode and a step."""
    observation_space, action_space, options = WINDOW_CASES[case]
    env = mg.HistoryStackWrapper(Counter(observation_space, action_space), **options)
    seen = [env.reset()[0], *(env.step(counted(action_space, t))[0] for t in range(3))]
    seen += [env.reset()[0], env.step(counted(action_space, 11))[0]]
    if options["output"] == "flat":
        return [["", _entry(env.observation_space, seen)]]
    return [[key, _entry(s, [o[key] for o in seen])] for key, s in env.observation_space.items()]


def _entry(space, values):
    bounds = {n: getattr(space, n).tolist() for n in ("low", "high") if hasattr(space, n)}
    values = np.array(values)
    return {"space": repr(space), "dtype": values.dtype.name, "values": values.tolist(), **bounds}


def played_spec(text):
    env = gym.make(gym.envs.registration.EnvSpec.from_json(text))
    seen = [env.reset(seed=0)[0], *(env.step(counted(env.action_space, t))[0] for t in range(4))]
    return [spaces.flatten(env.observation_space, o).tolist() for o in seen]


def own_members(cls):
    """The public names that the package's own classes give to ``cls``."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("markov_gym")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(names)


# The comparison behind the stored checkpoint, and the command behind the unfinished one.
COMPARISON = {
    "env": "markov_gym/PositionOnlyCartPole-v0",
    "agent": "fqi",
    "orders": [1, 2, "frames:2"],
    "seeds": 2,
    "steps": 200,
    "eval_episodes": 2,
    "agent_options": {"use_model": False, "gamma": 0.5},
}
SB3_COMPARISON = {
    "env": "CartPole-v1",
    "agent": "a2c",
    "orders": [1, 2],
    "seeds": 1,
    "steps": 20,
    "eval_episodes": 2,
    "agent_options": {"normalize": True, "policy_kwargs": {"net_arch": [4]}},
}
COMMAND = (
    "compare FrozenLake-v1 --agent fqi --orders 1,2 --seeds 1 --steps 200 --eval-episodes 2 "
    "--option gamma=0.5 --env-option is_slippery=False --policy random --json"
)
