import json
import sys
from types import SimpleNamespace

import pytest

from markov_gym.cli import main
from markov_gym.experiments import comparison

COMMAND = [
    *("compare", "markov_gym/Tiger-v0", "--agent", "a2c", "--orders", "1,2", "--seeds", "2"),
    *("--steps", "10", "--eval-episodes", "1", "--env-option", "max_episode_steps=5"),
]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run_command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([*COMMAND, *arguments])
        stdout, stderr = capsys.readouterr()
        return SimpleNamespace(exit_code=stop.value.code, stdout=stdout, stderr=stderr)

    return run_command


def test_standard_output_holds_only_the_json(run, tmp_path):
    result = run("--json", "--plot", "gain.svg", "--option", "verbose=1")
    printed = json.loads(result.stdout)
    assert [(row["order"], len(row["returns"])) for row in printed["results"]] == [(1, 2), (2, 2)]
    assert printed["agent_options"] == {"verbose": 1}
    assert [path.name for path in tmp_path.iterdir()] == ["gain.svg"]


def test_the_same_command_resumes_after_an_interruption(run, tmp_path, monkeypatch):
    expected, train, calls = run().stdout, comparison.train_and_play, []

    def interrupted_once(*arguments, **options):
        calls.append((options["k"], options["seed"]))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return train(*arguments, **options)

    monkeypatch.setattr(comparison, "train_and_play", interrupted_once)
    assert "2 finished run(s)" in run().stderr
    assert run().stdout == expected
    assert calls == [(1, 0), (2, 0), (1, 1), (1, 1), (2, 1)]
    assert not list(tmp_path.iterdir())


def test_a_policy_is_named_as_module_and_name(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "listener.py").write_text("listen = lambda observation: 0")
    options = "--agent", "fqi", "--policy", "listener:listen", "--json", "--checkpoint", "runs"
    for _ in range(2):  # the second resumes, although its lambda is another object
        results = json.loads(run(*options).stdout)["results"]
        assert [row["mean"] for row in results] == [-5, -5]  # it can only listen
        del sys.modules["listener"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--agent", "sac"], "SAC cannot run here"),
        (["--orders", "1,best"], "orders holds 'best'"),
        (["--option", "gamma"], "NAME=VALUE"),
        (["--env-option", "colour=red"], "colour"),
        (["--option", "zz=1"], "A2C has no option 'zz'"),
        (["--option", "gamma=high"], "gamma is the text 'high'"),
        (["--option", "policy=Best"], "A2C cannot run here"),
        (["--agent", "fqi", "--option", "zz=1"], "FQI has no option 'zz'"),
        (["--policy", "nowhere:act"], "Cannot import the policy"),
        (["--env-option", "max_episode_steps=-3"], "Cannot make the environment"),
        (["--plot", "gain.docx"], "End it in .png"),
    ],
)
def test_bad_input_exits_2_and_leaves_no_file(run, tmp_path, arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not list(tmp_path.iterdir())
