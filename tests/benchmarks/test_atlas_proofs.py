"""A proof passes on the true key and fails on a wrong one."""

from dataclasses import replace

import pytest

from benchmarks.atlas import task as task_module
from benchmarks.atlas.catalogue import TASKS
from benchmarks.atlas.keys import prove
from benchmarks.atlas.page import KEYS
from benchmarks.atlas.proofs import features, simulators, targets, twin
from benchmarks.atlas.proofs.forecast import Forecast, linear
from benchmarks.atlas.proofs.lookup import Lookup
from benchmarks.atlas.task import Task
from benchmarks.harness import published
from benchmarks.verdict.tasks import plain, wrapped
from markov_gym_envs import DelayActions, HideVariables


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(task_module, "DATA", tmp_path_factory.getbasetemp() / "atlas-proofs")


def order_two(name, make_env, enough, target, steps):
    too_short = Forecast(features.last_steps(1), target, linear)
    return Task(name, name, make_env, {2}, "", enough, too_short, half="tuning", steps=steps)


ORDER_TWO = [
    order_two(
        "late pushes",
        wrapped(DelayActions, "CartPole-v1", 1),
        twin.from_newest(simulators.plain_state, 7),
        targets.change(1),
        1000,
    ),
    order_two(
        "hidden speeds",
        wrapped(HideVariables, "CartPole-v1", [1, 3]),
        twin.solving_for_variables(simulators.plain_state, [1, 3]),
        targets.change(1),
        1000,
    ),
    order_two(
        "late moves",
        wrapped(DelayActions, "FrozenLake-v1", 1, is_slippery=False),
        Lookup(),
        targets.change(0),
        4000,
    ),
]


@pytest.mark.parametrize("task", ORDER_TWO, ids=lambda task: task.name)
@pytest.mark.parametrize("order", [1, 2, 3, None])
def test_only_the_true_order_is_proved(task, order):
    claimed = replace(
        task,
        key={order},
        enough=task.enough if order else None,
        too_short=None if order == 1 else task.too_short,
    )
    assert prove(claimed, task.data(0))["holds"] == (order == 2)


def test_a_clue_that_the_window_holds_gains_nothing():
    task = ORDER_TWO[0]
    evidence = Forecast(features.old_action(1), targets.change(1)).check(
        task.make_env, task.data(0), 2
    )
    assert evidence.figures["gain"] == 0
    assert not evidence.holds


def test_chance_is_not_taken_for_memory():
    task = Task("ice", "ice", plain("FrozenLake-v1"), {1}, enough="", half="tuning", steps=3000)
    forecast = Forecast(features.last_steps(3), targets.change(0), linear)
    assert not forecast.check(task.make_env, task.data(0), 1).holds


def test_a_twin_forgives_only_rare_misses():
    task = ORDER_TWO[0]
    assert not task.enough.but_for(0.02).check(task.make_env, task.data(0), 1).holds


def test_a_key_needs_its_support():
    with pytest.raises(ValueError, match="why a window of 1 is too short"):
        replace(ORDER_TWO[0], too_short=None)
    with pytest.raises(ValueError, match="why a window of 2 is enough"):
        replace(ORDER_TWO[0], enough=None)


def test_every_key_on_vectors_is_published_as_proved():
    keys = published(KEYS)
    names = [name for name, task in TASKS.items() if not task.pictures]
    assert [name for name in names if not keys.get(name, {}).get("holds")] == []
