"""A program written against any release keeps working. Additions are allowed."""

import subprocess
import sys
from pkgutil import resolve_name

import gymnasium as gym
import pytest
from stable_baselines3.common.env_util import make_vec_env

import markov_gym as mg
from markov_gym import sb3
from tests.release import probes

FOLDERS = {"0.1.0": ".", "0.2.0": "0.2.0"}
# No program can call this constructor: the types of its arguments were never exported.
NOT_CALLABLE = {"markov_gym:FittedState"}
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


def promises(name):
    """Each entry of this fixture in each release, as parameters of a test."""
    return [
        pytest.param(key, value, id=f"{release} {key}")
        for release, folder in FOLDERS.items()
        for key, value in probes.stored(f"{folder}/{name}").items()
        if key not in NOT_CALLABLE
    ]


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


@pytest.mark.parametrize(("module", "names"), promises("exports.json"))
def test_exports(module, names):
    assert set(names) <= set(resolve_name(module).__all__)


@pytest.mark.parametrize(("path", "released"), promises("signatures.json"))
def test_import_paths_and_arguments(path, released):
    assert broken_calls(released, probes.parameters(resolve_name(path))) == []


@pytest.fixture(scope="module")
def results():
    return probes.results_of_0_2()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("label", "released"), promises("results.json"))
def test_attributes_methods_and_json_keys(label, released, results):
    result = results[label]
    assert [name for name in released["attributes"] if not hasattr(result, name)] == []
    for name, parameters in released["methods"].items():
        assert broken_calls(parameters, probes.parameters(getattr(result, name))) == [], name
    # A state's dict is its saved form, which has a version and may migrate.
    if released["json"] and label != "state":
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


@pytest.mark.parametrize("folder", FOLDERS.values(), ids=FOLDERS)
def test_flags(folder):
    today = probes.flags()
    released = probes.stored(f"{folder}/flags.json")
    assert {flag: today.get(flag) for flag in released} == released


def test_the_command_runs_as_a_module():
    shown = subprocess.check_output([sys.executable, "-m", "markov_gym.cli", "--help"], text=True)
    assert "diagnose" in shown and "compare" in shown
