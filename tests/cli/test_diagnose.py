import json
import os
import pkgutil
import signal
import subprocess
import sys
import textwrap
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import markov_gym as mg
from markov_gym.cli import main
from markov_gym.cli.sources import EnvironmentSource
from tests.inference.processes import autoregression

LOCAL_MODULE = """
import gymnasium as gym
print("chatter on import")
gym.register("LocalPole-v0", "gymnasium.envs.classic_control:CartPoleEnv", max_episode_steps=50)

def positions(observation):
    return observation[::2]
"""


@pytest.fixture
def diagnose(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["diagnose", *arguments])
        stdout, stderr = capsys.readouterr()
        return SimpleNamespace(exit_code=stop.value.code, stdout=stdout, stderr=stderr)

    return run


@pytest.fixture
def log(tmp_path):
    values, rng = autoregression([0.2, 0.5], episodes=5), np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "who": np.repeat(list("abcde"), 200),
            "when": np.tile(np.arange(200), 5),
            "level": values.ravel(),
            "dose": rng.integers(3, size=1000),
            "pay": rng.normal(size=1000),
        }
    )
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "log.csv", index=False)
    flags = {"episode": "who", "time": "when", "observations": "level", "actions": "dose"}
    return ["log.csv", "--reward=pay", *(f"--{flag}={column}" for flag, column in flags.items())]


def run_next_code(result):
    """Run the code under "Next" with no name defined, and return the names that it leaves."""
    lines = result.stdout.rpartition("\nNext\n")[2].splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("    import "))
    scope = {}
    exec(textwrap.dedent("\n".join(lines[first:])), scope)
    return scope


def test_the_next_code_for_a_log_reads_it_as_the_flags_did(diagnose, log):
    scope = run_next_code(diagnose(*log, "--where", "who=a", "--where", "who=b"))
    assert [variable.name for variable in scope["data"].observation_variables] == ["level"]
    assert len(scope["data"]) == len(scope["stacked"]) == 2


def test_the_next_code_has_the_options_and_the_encoder(diagnose, tmp_path):
    (tmp_path / "next_pole.py").write_text(LOCAL_MODULE.replace("LocalPole", "NextPole"))
    flags = "--steps=40", "--env-option=max_episode_steps=30", "--encode=next_pole:positions"
    scope = run_next_code(diagnose("next_pole:NextPole-v0", *flags))
    assert scope["env"].spec.max_episode_steps == 30
    assert scope["encode"].__name__ == "positions"


@pytest.mark.parametrize("source", ["CartPole-v1", "OfAnotherPackage-v0"])
def test_the_next_code_for_saved_rollouts_makes_the_environment_if_it_can(diagnose, source):
    replace(mg.collect("CartPole-v1", 1000, policy=lambda _: 0), source=source).save("saved.npz")
    scope = run_next_code(diagnose("saved.npz", "--max-order=1"))
    if source == "CartPole-v1":
        assert scope["env"].spec.id == source
    else:
        assert scope["stacked"].n_steps == 1000


def test_the_printed_collection_gives_the_tested_steps_again():
    options = {"episodes": 3, "policy": "random", "seed": 4}
    source = EnvironmentSource("CartPole-v1", {}, options, "numpy:linalg.norm")
    data = source.data(None)
    scope = {"gym": gym, "mg": mg, "pkgutil": pkgutil}
    exec("\n".join(source.definitions(SimpleNamespace(steps=data.n_steps), None).values()), scope)
    for first, again in zip(data, scope["data"], strict=True):
        assert np.array_equal(first.observations, again.observations)


def test_an_environment_in_plain_words(diagnose):
    result = diagnose("markov_gym/PositionOnlyCartPole-v0", "--steps", "2000")
    assert result.exit_code == 0
    assert result.stdout.startswith("Not Markov, but order 2 is enough")
    scope = run_next_code(result)
    assert scope["env"].spec.id == "markov_gym/PositionOnlyCartPole-v0"
    assert scope["env"].reset(seed=0)[0].size > 2


def test_json_with_no_order(diagnose):
    result = diagnose("markov_gym/Tiger-v0", "--episodes", "200", "--max-order", "2", "--json")
    printed = json.loads(result.stdout)
    assert (printed["order"], printed["episodes"], printed["steps"]) == (None, 200, 4200)
    assert [(test["order"], test["pvalue"] < 0.01) for test in printed["tests"]] == [
        (1, True),
        (2, True),
    ]


def test_options_reach_the_environment(diagnose):
    result = diagnose("markov_gym/Tiger-v0", "--steps=2000", "--env-option=reveal_state=True")
    assert result.stdout.startswith("Markov")


def test_a_module_in_the_current_folder_keeps_off_standard_output(diagnose, tmp_path):
    (tmp_path / "local_pole.py").write_text(LOCAL_MODULE)
    result = diagnose(
        "local_pole:LocalPole-v0", "--steps=2000", "--encode=local_pole:positions", "--json"
    )
    assert json.loads(result.stdout)["order"] == 2
    assert "chatter" in result.stderr


def test_a_log_with_named_columns_and_a_report(diagnose, log, tmp_path):
    printed = json.loads(diagnose(*log, "--json", "--report", "out.html").stdout)
    assert (printed["order"], printed["episodes"], printed["targets"]) == (
        2,
        5,
        ["level", "reward"],
    )
    assert printed["verdict"] in (tmp_path / "out.html").read_text("utf-8")


def test_a_report_never_overwrites_the_log(diagnose, log, tmp_path):
    before = (tmp_path / "log.csv").read_bytes()
    assert diagnose(*log, "--report", "./log.csv").exit_code == 2
    assert (tmp_path / "log.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["Nowhere-v0"], "Nowhere-v0"),
        (["no_such_module:Thing-v0"], "no_such_module"),
        (["absent.csv"], "no file 'absent.csv'"),
        (["CartPole-v1", "--time", "t"], "--time is for logs"),
        (["CartPole-v1", "--alpha", "2"], "alpha must lie"),
        (["CartPole-v1", "--method", "trees"], "method must be"),
        (["CartPole-v1", "--steps", "5"], "Too few steps"),
        (["CartPole-v1", "--policy", "greedy"], "--policy cannot import"),
        (["CartPole-v1", "--env-option", "colour=3"], "colour"),
        (["CartPole-v1", "--report", "absent/out.html"], "does not exist"),
    ],
)
def test_bad_input_exits_2_with_one_message(diagnose, arguments, cause):
    result = diagnose(*arguments, *([] if "--steps" in arguments else ["--steps=100"]))
    errors = [line for line in result.stderr.splitlines() if not line.startswith("Warning")]
    assert (result.exit_code, result.stdout, len(errors)) == (2, "", 1)
    assert cause in errors[0]


@pytest.mark.parametrize(
    "bug",
    [
        lambda: np.zeros(2) + np.zeros(3),
        lambda: len(None),
        lambda: open("/no/such/template.html"),  # noqa: PTH123, SIM115
        lambda: __import__("no_such_module"),
    ],
)
def test_a_bug_keeps_its_traceback(monkeypatch, bug):
    monkeypatch.setattr(sys.modules["markov_gym.cli.sources"], "make_env", lambda *_: bug())
    with pytest.raises((ValueError, TypeError, OSError, ImportError)):
        main(["diagnose", "CartPole-v1"])


def test_a_path_that_the_system_refuses_is_bad_input(diagnose):
    result = diagnose("CartPole-v1", f"--report={'x' * 300}.html")
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)


def test_help_groups_the_flags_under_an_example(diagnose):
    sections = diagnose("--help").stdout.split("\n\n")
    groups = {section.partition(":")[0].strip(): section for section in sections}
    flags = {"Environment": "--steps", "File": "--sheet", "Test": "--alpha", "Output": "--json"}
    assert all(flag in groups[heading] for heading, flag in flags.items())
    assert "markov-gym diagnose CartPole-v1" in groups["Examples"]


def test_saved_rollouts_give_the_same_verdict(diagnose):
    live = diagnose("markov_gym/PositionOnlyCartPole-v0", "--steps=1000", "--json", "--save=kept")
    again = diagnose("kept", "--json")
    assert "Saved 1,000 step(s)" in live.stderr
    assert json.loads(again.stdout)["tests"] == json.loads(live.stdout)["tests"]


def test_the_rollouts_are_saved_even_if_the_test_refuses_them(diagnose, tmp_path):
    result = diagnose("CartPole-v1", "--seconds=1e-9", "--save=kept.npz")
    assert result.exit_code == 2
    assert mg.load(tmp_path / "kept.npz").n_steps == 1


STOPPED_MODULE = """
import itertools, signal

steps = itertools.count()

def policy(observation):
    if next(steps) == 300:
        signal.raise_signal({number})
    return int(observation[2] > 0)
"""


@pytest.mark.parametrize(("number", "exit_code"), [(signal.SIGINT, 0), (signal.SIGTERM, 143)])
def test_a_signal_ends_the_collection_and_keeps_its_steps(diagnose, tmp_path, number, exit_code):
    (tmp_path / f"stopped_{number:d}.py").write_text(STOPPED_MODULE.format(number=int(number)))
    # A job in the background starts with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        flags = [f"--policy=stopped_{number:d}:policy", "--save=kept.npz", "--max-order=1"]
        assert diagnose("CartPole-v1", *flags).exit_code == exit_code
    finally:
        signal.signal(signal.SIGINT, previous)
    assert mg.load(tmp_path / "kept.npz").n_steps == 300
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_save_never_overwrites_the_log_or_the_report(diagnose, log):
    assert "--save would overwrite" in diagnose(*log, "--save=log.csv").stderr
    assert "--save would overwrite" in diagnose(*log, "--save=a", "--report=./a").stderr


NATIVE_MODULE = """
import atexit, ctypes, os
import gymnasium as gym

def make():
    os.write(1, b"unbuffered\\n")
    ctypes.CDLL(None).puts(b"buffered by C")
    atexit.register(os.write, 1, b"at exit\\n")
    return gym.make("CartPole-v1").unwrapped

gym.register("Native-v0", make)
"""


@pytest.mark.skipif(os.name != "posix", reason="It calls the C library by its POSIX name.")
def test_what_c_code_prints_stays_off_standard_output(tmp_path):
    (tmp_path / "native.py").write_text(NATIVE_MODULE)
    arguments = ["diagnose", "native:Native-v0", "--json", "--steps=300", "--jobs=1"]
    command = [sys.executable, "-m", "markov_gym.cli", *arguments]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["steps"] == 300
    assert all(text in run.stderr for text in ("unbuffered", "buffered by C", "at exit"))
