"""The atlas's split, scores and command."""

import shutil
from dataclasses import replace
from types import SimpleNamespace
from typing import get_args

import pytest
from scipy.stats import binomtest

import markov_gym as mg
from benchmarks import harness
from benchmarks.atlas import page, runner
from benchmarks.atlas import task as task_module
from benchmarks.atlas.catalogue import TASKS, by_name
from benchmarks.atlas.scores import is_misleading, is_right
from benchmarks.atlas.tables import score_table, speed_line

LATE, DRIFTING = "Taxi, actions 1 step late", "MountainCar, home-made observation normaliser"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The command works in an empty folder, on short data."""
    copy = shutil.copy(page.PAGE, tmp_path / "atlas.md")
    monkeypatch.setattr(task_module, "DATA", tmp_path / "data")
    monkeypatch.setattr(harness, "ROOT", tmp_path)
    monkeypatch.setattr(harness, "RESULTS", tmp_path)
    monkeypatch.setattr(page, "PAGE", copy)
    monkeypatch.setattr(page, "TASKS_PAGE", shutil.copy(page.TASKS_PAGE, tmp_path / "tasks.md"))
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
    assert "| 1 | 4 | 50.0% (5.5 to 94.5) | 25.0% (1.5 to 88.2) |" in line


def test_more_seeds_do_not_narrow_the_interval_over_tasks():
    tasks = [TASKS["CartPole"], TASKS["Acrobot"], TASKS["Hopper"]]
    expected = binomtest(2, 3).proportion_ci(method="wilson")
    for n_seeds in (1, 5):
        results = {f"default: {task.name}": [a_run(1)] * n_seeds for task in tasks}
        results["default: Hopper"] = [a_run(2)]
        *_, line = score_table(results, tasks)
        assert f"66.7% ({100 * expected.low:.1f} to {100 * expected.high:.1f})" in line


HUM = "CartPole, positions only, beside a hum"
WEATHER = "Pendulum, beside the weather"
LATE_IN_WEATHER = "Pendulum, actions 2 steps late, beside the weather"
FIXED_RULE = "Acrobot, actions 2 steps late, fixed rule"
ROW_LATE = "Pendulum, action logged one row late"


@pytest.mark.parametrize(
    ("name", "run", "right"),
    [
        ("CartPole, 3 decimals", a_run(1), True),
        ("CartPole, 3 decimals", a_run(None, nearly_markov=True), True),
        ("CartPole, 3 decimals", a_run(4), False),
        ("Hopper, 500 steps", a_run(2, nearly_markov=True), False),
        ("Hopper, 500 steps", a_run(1, hides_delay=True), False),
        ("Pendulum, sensor noise", a_run(3), True),
        ("Pendulum, sensor noise", a_run(3, nearly_markov=True), False),
        ("gym-electric-motor PMSM", a_run(None), True),
        ("gym-electric-motor PMSM", a_run(None, cause="drift"), False),
        (FIXED_RULE, a_run(3), True),
        (FIXED_RULE, a_run(1, hides_delay=True), True),
        (FIXED_RULE, a_run(1), False),
        ("Pendulum, actions 1 step late, noisy controller", a_run(1, hides_delay=True), False),
        (HUM, a_run(3, recommended={"plant_1": 2, "idle_0": 1}), True),
        (HUM, a_run(3, recommended={"plant_1": 2, "idle_0": 2}), False),
        (HUM, a_run(2, recommended={}), False),
        (HUM, a_run(2), False),
        (WEATHER, a_run(3, recommended={}), True),
        (WEATHER, a_run(3, recommended={"past_actions": 1}), False),
        (LATE_IN_WEATHER, a_run(3, recommended={"past_actions": 2}), True),
        (LATE_IN_WEATHER, a_run(3, recommended={"past_actions": 1}), False),
        (ROW_LATE, a_run(1, names_lagged=True), True),
        (ROW_LATE, a_run(1), False),
    ],
)
def test_the_rules_for_logs(name, run, right):
    assert is_right(TASKS[name], run) == right
    assert is_misleading(TASKS[name], run) != right


@pytest.mark.parametrize("half", ["tuning", "reporting"])
def test_each_half_holds_every_kind_of_log(half):
    kinds = {task.kind for task in TASKS.values() if task.half == half and task.wing == "logs"}
    assert kinds == set(get_args(task_module.Kind))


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


def test_bic_reads_a_log_without_rewards():
    data = mg.collect(TASKS[LATE_IN_WEATHER].make_env(), 1000, seed=0, progress=False)
    unpaid = replace(data, episodes=tuple(replace(episode, rewards=None) for episode in data))
    # The weather has three lags, and the actions need a window of three.
    assert runner.select("bic", TASKS[LATE_IN_WEATHER], unpaid, 0)["order"] >= 3


def test_the_command_publishes_runs_and_rewrites_the_page(scratch):
    flags = ["--only", "CartPole", "--seeds", "1", "--jobs", "1", "--no-baseline"]
    runner.main([*flags, "--tuning"])
    assert harness.published("atlas") == {}
    runner.main(flags)
    (run,) = harness.published("atlas")["default: CartPole"]
    assert (run["seed"], run["order"], run["conclusive"]) == (0, 1, True)
    assert "| simulators | default | 1 | 1 | 100.0% (20.7 to 100.0) |" in scratch.read_text("utf-8")
    assert run["selected_columns"] == 4
    assert (run["recommended"], run["recommended_columns"]) == ({}, 4)


def test_the_fields_that_the_scores_read_exist_in_the_library():
    # The runner gives them defaults, for the earlier release, so a rename would pass unseen.
    data = mg.collect("CartPole-v1", 300, seed=0, progress=False)
    selection = mg.select_order(data, 1, progress=False)
    for name in ("cause", "recommended", "nearly_markov", "only_idle_memory", "hides_delay"):
        assert hasattr(selection, name)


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


def test_an_interrupted_command_publishes_only_whole_seeds(scratch, monkeypatch):
    def select(method, task, data, seed):
        if task.name == LATE and seed == 1:
            raise RuntimeError("interrupted")
        return a_run(1)

    monkeypatch.setattr(runner, "select", select)
    with pytest.raises(RuntimeError):
        runner.main(["--only", "CartPole", LATE, "--methods", "bic", "--seeds", "3", "--jobs", "1"])
    seeds = {row: [run["seed"] for run in runs] for row, runs in harness.published("atlas").items()}
    assert seeds == {"bic: CartPole": [0], f"bic: {LATE}": [0]}
    assert "| simulators | bic | 2 | 1 | 50.0%" in scratch.read_text("utf-8")


def test_answers_of_the_earlier_release_are_labelled():
    def cartpole_line(results):
        lines = page.task_table("simulators", "tuning", {}, results)
        return next(line for line in lines if line.startswith("| CartPole |"))

    earlier = {"release 0.2.0: CartPole": [a_run(2)]}
    assert cartpole_line(earlier).endswith("| **2** (release 0.2.0) |")
    assert cartpole_line(earlier | {"default: CartPole": [a_run(1)]}).endswith("| 1 |")


def test_the_failures_list_each_answer_on_which_a_run_was_scored():
    results = {
        "default: CartPole": [a_run(1), a_run(1)],
        "default: Hopper": [a_run(1), a_run(None, cause="drift"), a_run(1)],
        f"default: {WEATHER}": [a_run(3, recommended={"idle_0": 2, "past_actions": 0})],
    }
    _, _, *rows = page.failure_table(list(TASKS.values()), results)
    assert rows == [
        f"| logs | {WEATHER} | Markov, without the idle signals | **keep `idle_0` 2** |",
        "| simulators | Hopper | Markov | 1 (2 of 3); **none (drift)** (1 of 3) |",
    ]


@pytest.mark.parametrize("flags", [["--half", "reporting"], ["--only", "Reacher"]])
def test_tuning_refuses_the_reporting_half(scratch, flags):
    with pytest.raises(SystemExit):
        runner.main(["--tuning", *flags])
