"""A program written against release 0.1.0 keeps working. Additions are allowed."""

import subprocess
import sys
from pkgutil import resolve_name

import gymnasium as gym
import pytest
from stable_baselines3.common.env_util import make_vec_env

import markov_gym as mg
from markov_gym import sb3
from tests.release import probes

SIGNATURES, RESULTS = probes.stored("signatures.json"), probes.stored("results.json")
AUTO_OPTIONS = {
    "steps": 1000,
    "episodes": None,
    "policy": "random",
    "encode": lambda observation: observation,
    "deterministic": False,
    "max_episode_steps": 100,
    "seed": 0,
    "progress": False,
    "max_order": 2,
    "alpha": 0.01,
    "method": "default",
    "targets": None,
    "context": None,
    "lookback": 3,
    "learner": None,
    "forest_options": None,
    "n_jobs": 1,
}
TASK = "markov_gym/PositionOnlyCartPole-v0"


def broken_calls(released, today):
    """The parameters through which a call that the release accepted now fails or differs."""
    by_name = {p["name"]: p for p in today}
    broken = []
    for position, old in enumerate(released):
        new = by_name.pop(old["name"], None)
        if old["kind"].startswith("VAR_"):
            kept = any(p["kind"] == old["kind"] for p in today)
        elif new is None or ("default" in old and old["default"] != new.get("default")):
            kept = False
        elif old["kind"] == "KEYWORD_ONLY":
            kept = new["kind"] in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        else:
            kept = new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD")
            kept &= today.index(new) == position
        if not kept:
            broken.append(old["name"])
    added = (p for p in by_name.values() if not p["kind"].startswith("VAR_"))
    return broken + [p["name"] for p in added if "default" not in p]


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        (lambda a, b=1, extra=0, *, c=2, more=0: 0, []),
        (lambda b, a=1, *, c=2: 0, ["a", "b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, d: 0, ["c", "d"]),
    ],
)
def test_the_guard_tells_additions_from_breaks(today, broken):
    released = probes.parameters(lambda a, b=1, *, c=2: 0)
    assert broken_calls(released, probes.parameters(today)) == broken


@pytest.mark.parametrize(("module", "names"), probes.stored("exports.json").items())
def test_exports(module, names):
    assert set(names) <= set(resolve_name(module).__all__)


@pytest.mark.parametrize("path", SIGNATURES)
def test_import_paths_and_arguments(path):
    assert broken_calls(SIGNATURES[path], probes.parameters(resolve_name(path))) == []


@pytest.fixture(scope="module")
def results():
    return probes.results()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("label", RESULTS)
def test_attributes_methods_and_json_keys(label, results):
    result, released = results[label], RESULTS[label]
    assert [name for name in released["attributes"] if not hasattr(result, name)] == []
    for name, parameters in released["methods"].items():
        assert broken_calls(parameters, probes.parameters(getattr(result, name))) == [], name
    if released["json"]:
        assert set(released["json"]) <= probes.key_paths(result.to_dict())


@pytest.mark.parametrize(
    "stack",
    [
        lambda **auto: mg.HistoryStackWrapper(gym.make(TASK), "auto", **auto),
        lambda **auto: mg.VectorHistoryStackWrapper(gym.make_vec(TASK, 2), "auto", **auto),
        lambda **auto: sb3.VecHistoryStack(make_vec_env(TASK, 2), "auto", **auto),
        lambda **auto: sb3.make_stacked_vec_env(TASK, 2, k="auto", **auto),
    ],
    ids=["env", "vector env", "vec env", "make_stacked_vec_env"],
)
@pytest.mark.filterwarnings("ignore:.*too little data")
def test_the_keywords_of_auto(stack):
    assert stack(**AUTO_OPTIONS).k == 2


def test_flags():
    today = {f"{c} {f}": v for c, flags in probes.commands().items() for f, v in flags.items()}
    released = probes.stored("flags.json")
    assert {flag: today.get(flag) for flag in released} == released


def test_the_command_runs_as_a_module():
    shown = subprocess.check_output([sys.executable, "-m", "markov_gym.cli", "--help"], text=True)
    assert "diagnose" in shown and "compare" in shown
