"""How ``fixtures/`` was made. It is made once, by release 0.1.0, and never by later code.

From a checkout of commit 400ab5e, with this folder copied into its ``tests/``::

    PYTHONPATH=.:envs python -m tests.release.make_fixtures
"""

import contextlib
import inspect
import json
import tempfile
import warnings
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import markov_gym as mg
from markov_gym.agents.runs import run_jobs
from markov_gym.cli import main
from markov_gym_envs import DelayActions, HideVariables, SensorNoise
from tests.release import probes
from tests.release.probes import FIXTURES

EXPORTING = ["markov_gym", "markov_gym.sb3", "markov_gym_envs"]
SHOWN_IN_MANUAL_OR_EXAMPLES = [
    "markov_gym.agents.runs:run_jobs",
    "markov_gym.cli:main",
    "markov_gym.data.episode:Episode",
    "markov_gym_envs.glucose:glycemic_reward",
]
ATTRIBUTES_OF_WRAPPERS = {"k", "selection", "data", "history", "every", "fitted_state"}


def write(name, entries):
    """One line for each entry."""
    lines = (f"{json.dumps(k)}: {json.dumps(v, separators=(',', ':'))}" for k, v in entries.items())
    (FIXTURES / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def methods(cls):
    members = {name: getattr(cls, name, None) for name in probes.own_members(cls)}
    routines = {name: member for name, member in members.items() if inspect.isroutine(member)}
    return {name: member for name, member in routines.items() if callable(member)}  # no property


def interface(folder=".", other_paths=SHOWN_IN_MANUAL_OR_EXAMPLES, made=probes.results):
    exports = {module: resolve_name(module).__all__ for module in EXPORTING}
    write(f"{folder}/exports.json", exports)
    signatures = {}
    exported = [f"{module}:{name}" for module, names in exports.items() for name in names]
    for path in exported + other_paths:
        signatures[path] = probes.parameters(found := resolve_name(path))
        for name, method in methods(found).items() if inspect.isclass(found) else ():
            signatures[f"{path}.{name}"] = probes.parameters(method)
    write(f"{folder}/signatures.json", signatures)
    write(f"{folder}/flags.json", probes.flags())

    results = {}
    for label, result in made().items():
        names = {name for name in getattr(result, "__dict__", ()) if not name.startswith("_")}
        if "wrapper" in label or label in ("stacked vec env", "callback"):
            names &= ATTRIBUTES_OF_WRAPPERS
        names = (names | set(probes.own_members(type(result)))) - {"of"}  # an internal constructor
        results[label] = {
            "attributes": sorted(names),
            "methods": {
                name: probes.parameters(getattr(result, name))
                for name in methods(type(result))
                if name in names
            },
            "json": sorted(probes.key_paths(result.to_dict())) if "to_dict" in names else [],
        }
    write(f"{folder}/results.json", results)


def trajectories():
    log = pd.DataFrame(
        {
            "time": [0, 1, 2, 3, 50, 51, 52],
            "level": [0.5, 1.5, 2.25, 4.0, 1.0, 2.0, 3.5],
            "action": ["up", "down", "up", "up", "down", "down", "up"],
            "reward": [1.0, 0.0, 2.0, 0.0, 1.0, 3.0, 0.0],
        }
    )
    series = mg.Trajectories.from_episodes([[0.5, 1.5, 2.5]], observation_names=["meals"])
    made = {
        "nested": mg.collect(probes.Counter(*probes.SPACES["nested"]), 7, max_episode_steps=2),
        "tiger": mg.collect("markov_gym/Tiger-v0", 12),
        "log": mg.load(log),
        "series": series.with_context({"hour": [[7, 8, 9]]}),
    }
    for name, data in made.items():
        data.save(FIXTURES / f"trajectories_{name}.npz")
    write("trajectories.json", {name: probes.trajectory_contents(d) for name, d in made.items()})


def agents():
    tiger = mg.collect("markov_gym/Tiger-v0", 200)
    pendulum = mg.collect("Pendulum-v1", 120)
    made = {
        "logs": (mg.FQI(2, 0.5, include_rewards=True), tiger),
        "model": (mg.FQI(1, 0.3), mg.collect("markov_gym/PositionOnlyCartPole-v0", 120)),
        "grid": (mg.FQI(2, 0.5, use_model=False, action_grid=3), pendulum),
        "regressor": (mg.FQI(1, 0.5, regressor=LinearRegression()), tiger),
    }
    expected = {}
    for name, (agent, data) in made.items():
        agent.fit(data).save(FIXTURES / f"fqi_{name}.npz")
        windows = np.concatenate(agent.windows(data))[:12].tolist()
        expected[name] = {"windows": windows, **probes.agent_contents(agent, windows)}
    write("agents.json", expected)


def checkpoints():
    jobs = [{"seed": 0, "k": 2}, {"seed": 1, "k": 2}]
    run_jobs(dict, jobs, settings={"steps": 5}, checkpoint=FIXTURES / "runs.jsonl")
    comparison = mg.compare(**probes.COMPARISON, checkpoint=FIXTURES / "compare_fqi.jsonl")
    comparison.save(FIXTURES / "comparison.json")
    mg.compare(**probes.SB3_COMPARISON, checkpoint=FIXTURES / "compare_a2c.jsonl")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with mock.patch.object(Path, "unlink"):  # as if the command had been killed
            main_returns(probes.COMMAND.split())
        (left,) = Path().glob("compare-*.unfinished.jsonl")
        (FIXTURES / left.name.replace(".unfinished", "")).write_bytes(left.read_bytes())


def main_returns(arguments):
    with contextlib.suppress(SystemExit):
        main(arguments)


def windows():
    write("windows.json", {case: probes.played_windows(case) for case in probes.WINDOW_CASES})
    stack = mg.HistoryStackWrapper
    task = SensorNoise(DelayActions(HideVariables(gym.make("Pendulum-v1"), [2]), 1), 0.1)
    envs = {
        "auto": stack(gym.make("markov_gym/PositionOnlyCartPole-v0"), "auto", steps=2000),
        "dict": stack(gym.make("markov_gym/Tiger-v0"), 3, output="dict", include_rewards=True),
        "task wrappers": stack(task, 2, include_actions=False, padding="zero"),
        "glucose": stack(gym.make("markov_gym/Glucose-v0", insulin_scale=6), 4),
        "delayed": stack(gym.make("markov_gym/DelayedPendulum-v0"), 3),
        "position only": stack(gym.make("markov_gym/PositionOnlyPendulum-v0"), 2),
    }
    texts = {name: env.spec.to_json() for name, env in envs.items()}
    write("specs.json", {n: {"spec": t, "seen": probes.played_spec(t)} for n, t in texts.items()})


if __name__ == "__main__":
    if any(FIXTURES.iterdir()):
        raise SystemExit(f"{FIXTURES} is not empty. Its files are the release's promises.")
    warnings.simplefilter("ignore")
    for make in (interface, trajectories, agents, checkpoints, windows):
        make()
