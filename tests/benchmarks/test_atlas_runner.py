"""The atlas's split, scores and command."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

import markov_gym as mg
from benchmarks import harness
from benchmarks.atlas import page, runner
from benchmarks.atlas import task as task_module
from benchmarks.atlas.catalogue import TASKS, by_name
from benchmarks.atlas.scores import is_right, score_table, speed_line

LATE, DRIFTING = "Taxi, actions 1 step late", "MountainCar, home-made observation normaliser"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The command works in an empty folder, on short data."""
    copy = shutil.copy(page.PAGE, tmp_path / "atlas.md")
    monkeypatch.setattr(task_module, "DATA", tmp_path / "data")
    monkeypatch.setattr(harness, "ROOT", tmp_path)
    monkeypatch.setattr(harness, "RESULTS", tmp_path)
    monkeypatch.setattr(page, "PAGE", copy)
    for name in ("CartPole", LATE):
        monkeypatch.setitem(TASKS, name, replace(TASKS[name], steps=1000))
    return copy


def a_run(order, conclusive=True, cause=None, **more):
    return {"order": order, "conclusive": conclusive, "cause": cause, **more}


def test_a_family_cannot_lie_in_both_halves():
    twin = replace(TASKS["CartPole"], name="CartPole again", half="reporting")
    with pytest.raises(ValueError, match="CartPole lies in two halves"):
        by_name([TASKS["CartPole"], twin])


def test_no_answer_is_neither_right_nor_misleading():
    task = TASKS["POPGym Battleship"]
    runs = [a_run(None), a_run(None), a_run(None, conclusive=False), a_run(1)]
    *_, line = score_table({f"default: {task.name}": runs}, [task])
    assert "| 1 | 4 | 0.500 (0.150 to 0.850) | 0.250 (0.046 to 0.699) |" in line


def test_a_stack_is_no_answer_to_drift():
    runs = [a_run(2), a_run(2, cause="drift"), a_run(None), a_run(1, cause="drift")]
    assert [is_right(TASKS[DRIFTING], run) for run in runs] == [False, True, True, False]


def test_each_selection_is_timed_against_its_own_baseline():
    runs = [
        a_run(1, cpu_seconds=9, baseline_seconds=20),
        a_run(1, cpu_seconds=6, baseline_seconds=5),
    ]
    line = speed_line({"default: CartPole": runs}, [TASKS["CartPole"]])
    assert line.startswith("1 of 2 selections")
    assert "6.0 CPU seconds against 5.0" in line


def test_the_forests_stop_at_the_key(monkeypatch):
    asked = []

    def reject_all(data, max_order, **options):
        asked.append(max_order)
        return SimpleNamespace(order=None, conclusive=True)

    monkeypatch.setattr(mg, "select_order", reject_all)
    tasks = [TASKS[LATE], TASKS["POPGym Battleship"]]
    assert [runner.select("forest", task, None, 0)["order"] for task in tasks] == ["longer", None]
    assert asked == [2, 5]


def test_the_command_publishes_runs_and_rewrites_the_page(scratch):
    flags = ["--only", "CartPole", "--seeds", "1", "--jobs", "1", "--no-baseline"]
    runner.main([*flags, "--tuning"])
    assert harness.published("atlas") == {}
    runner.main(flags)
    (run,) = harness.published("atlas")["default: CartPole"]
    assert (run["seed"], run["order"], run["conclusive"]) == (0, 1, True)
    assert "| tuning | default | 1 | 1 | 1.000 (0.207 to 1.000) |" in scratch.read_text("utf-8")


def test_an_interrupted_command_resumes(scratch, monkeypatch):
    seeds = []

    def select(method, task, data, seed):
        seeds.append(seed)
        if len(seeds) == 2:
            raise RuntimeError("interrupted")
        return a_run(2)

    monkeypatch.setattr(runner, "select", select)
    flags = ["--only", LATE, "--methods", "bic", "--seeds", "2", "--jobs", "1"]
    with pytest.raises(RuntimeError):
        runner.main(flags)
    runner.main(flags)
    assert seeds == [0, 1, 1]


@pytest.mark.parametrize("flags", [["--half", "reporting"], ["--only", "Reacher"]])
def test_tuning_refuses_the_reporting_half(scratch, flags):
    with pytest.raises(SystemExit):
        runner.main(["--tuning", *flags])
