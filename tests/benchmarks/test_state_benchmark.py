import json
from dataclasses import replace

import pytest

from benchmarks.state import forms, report, runs
from benchmarks.state.tasks import PROBLEMS, TASKS


def test_the_design_is_whole_and_the_first_seed_comes_first():
    jobs = list(forms.design(range(5), list(TASKS)))
    distinct = {json.dumps(job) for job in jobs}
    ppo = 5 * 2 * (4 * len(TASKS) + len(PROBLEMS))
    assert len(distinct) == ppo + 3 * len(TASKS) + 5 * 2 * 5
    assert {job["seed"] for job in jobs[: 3 * len(TASKS)]} == {0}
    assert sum(task.held_out for task in TASKS.values()) >= 4


@pytest.mark.parametrize(
    ("agent", "task"), [("recurrent", "T-maze"), ("dqn", "T-maze"), ("sac", "Pendulum, no speed")]
)
def test_each_agent_trains(agent, task, monkeypatch):
    name = TASKS[task].problem
    monkeypatch.setitem(PROBLEMS, name, replace(PROBLEMS[name], steps=256, test_episodes=2))
    monkeypatch.setattr(runs, "OFF_POLICY_STEPS", {"dqn": 1100, "sac": 1100})
    monkeypatch.setattr(runs, "N_ENVS", 4)
    monkeypatch.setitem(runs.PPO_SETTINGS, "n_epochs", 1)
    result = runs.train(task, "none", agent, agent == "recurrent", 0, None)
    assert result["return"] < 4
    assert any(result["curve"])


def test_scores_run_from_a_random_policy_to_the_true_state(tmp_path):
    def write(name, entries):
        lines = [json.dumps({"job": job, "result": result}) for job, result in entries]
        (tmp_path / f"state_{name}.jsonl").write_text("\n".join(["{}", *lines, ""]))

    shared = {"task": "Tiger", "agent": "ppo", "normalize": False}
    returns = [("true", 0, -2), ("true", 1, 2), ("state", 0, -10), ("state", 1, 0)]
    write("random", [({"problem": "Tiger"}, -40)])
    write("runs", [({**shared, "form": f, "seed": s}, {"return": r}) for f, s, r in returns])
    scores = report.Results(tmp_path).scores("Tiger", report.Arm("state"))
    assert scores == {0: 0.75, 1: 1.0}
    assert report.interval([1, 2, 3]) == "2.00 ± 2.48"
