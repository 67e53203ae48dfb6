"""What users saved with release 0.1.0 opens whole. Never regenerate a fixture."""

import json
import shutil

import numpy as np
import pytest

import markov_gym as mg
from markov_gym.agents.runs import run_jobs
from markov_gym.cli import main
from tests.release import probes
from tests.release.probes import FIXTURES

TRAJECTORIES, AGENTS = probes.stored("trajectories.json"), probes.stored("agents.json")


@pytest.mark.parametrize("name", TRAJECTORIES)
def test_trajectories(name):
    path = FIXTURES / f"trajectories_{name}.npz"
    assert probes.trajectory_contents(mg.Trajectories.load(path)) == TRAJECTORIES[name]
    assert probes.trajectory_contents(mg.load(path))["episodes"] == TRAJECTORIES[name]["episodes"]


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", AGENTS)
def test_agents(name, saved_again, tmp_path):
    released, allow_pickle = AGENTS[name], name == "regressor"
    agent = mg.FQI.load(FIXTURES / f"fqi_{name}.npz", allow_pickle=allow_pickle)
    if saved_again:
        agent.save(tmp_path / "agent.npz")
        agent = mg.FQI.load(tmp_path / "agent.npz", allow_pickle=allow_pickle)
    today = probes.agent_contents(agent, released["windows"])
    assert today["attributes"] == released["attributes"]
    assert today["actions"] == released["actions"]
    np.testing.assert_allclose(today["q_values"], released["q_values"], rtol=1e-5, atol=1e-6)


def test_a_pickled_regressor_is_not_opened_unasked():
    with pytest.raises(ValueError, match="allow_pickle"):
        mg.FQI.load(FIXTURES / "fqi_regressor.npz")


def test_a_checkpoint_of_jobs_is_resumed_and_extended(tmp_path):
    path = shutil.copy(FIXTURES / "runs.jsonl", tmp_path)
    jobs = [{"seed": seed, "k": 2} for seed in range(3)]
    done = run_jobs(lambda **_: "new", jobs, settings={"steps": 5}, checkpoint=path)
    assert done == [*jobs[:2], "new"]


def marked(source, target):
    """Copy a checkpoint, with returns that no run could give: 1000 k + 100 frames_only + seed."""
    header, *runs = map(json.loads, source.read_text("utf-8").splitlines())
    for run in runs:
        job = run["job"]
        run["result"] = [1000.0 * job["k"] + 100 * job["frames_only"] + job["seed"]] * 2
    target.write_text("".join(f"{json.dumps(line)}\n" for line in [header, *runs]), "utf-8")
    return target


def test_a_comparison_resumes_and_trains_only_the_new_seed(tmp_path):
    path = marked(FIXTURES / "compare_fqi.jsonl", tmp_path / "runs.jsonl")
    results = mg.compare(**probes.COMPARISON | {"seeds": 3}, checkpoint=path).results
    assert [r.returns[:2] for r in results] == [(1000, 1001), (2000, 2001), (2100, 2101)]
    assert all(0 < r.returns[2] <= 500 for r in results)


def test_a_comparison_of_an_sb3_agent_resumes(tmp_path):
    path = marked(FIXTURES / "compare_a2c.jsonl", tmp_path / "runs.jsonl")
    assert [r.mean for r in mg.compare(**probes.SB3_COMPARISON, checkpoint=path).results] == [
        1000,
        2000,
    ]


def test_an_interrupted_command_resumes(tmp_path, monkeypatch, capsys):
    (source,) = FIXTURES.glob("compare-*.jsonl")
    marked(source, tmp_path / f"{source.stem}.unfinished.jsonl")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(probes.COMMAND.split())
    assert [r["mean"] for r in json.loads(capsys.readouterr().out)["results"]] == [1000, 2000]
    assert list(tmp_path.iterdir()) == []


def test_the_same_runs_give_the_same_comparison_file(tmp_path):
    path = shutil.copy(FIXTURES / "compare_fqi.jsonl", tmp_path)
    mg.compare(**probes.COMPARISON, checkpoint=path).save(tmp_path / "comparison.json")
    today = json.loads((tmp_path / "comparison.json").read_text("utf-8"))
    released = probes.stored("comparison.json")
    for new, old in zip(today.pop("results"), released.pop("results"), strict=True):
        assert {key: new[key] for key in old} == old
    assert {key: today[key] for key in released} == released
