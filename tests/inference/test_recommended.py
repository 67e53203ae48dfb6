"""The recommended window, against processes whose lags are known."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import markov_gym as mg
from tests.inference.processes import ar_data, heater_log


def select(data, max_order=6):
    return mg.select_order(data, max_order, progress=False, n_jobs=1)


def test_a_markov_log_needs_no_history():
    assert select(heater_log(delay=0)).recommended == {}


def test_a_delay_needs_past_actions_alone():
    selection = select(heater_log(delay=3))
    assert selection.order == 4
    assert selection.recommended == {"past_actions": 3}


def test_an_idle_sensor_sets_the_order_but_gets_no_history():
    selection = select(heater_log(delay=1, hum=True))
    assert selection.order == 4
    assert selection.recommended == {"past_actions": 1}
    assert "idle" in str(selection)


def test_memory_in_an_idle_sensor_alone_asks_for_no_history():
    selection = select(heater_log(delay=0, hum=True))
    assert selection.order == 4
    assert selection.recommended == {}
    assert "the agent needs no history" in selection.summary
    assert "sensor" in selection.summary


def test_what_feeds_the_plant_keeps_its_history():
    rng = np.random.default_rng(0)
    power, sun, noise = rng.normal(size=(3, 8, 400))
    heat = lfilter([0, 1], [1], power, axis=1) + lfilter([0, 0, 0, 1], [1], sun, axis=1)
    temperature = lfilter([1], [1, -0.8], heat + 0.2 * noise, axis=1)
    data = mg.Trajectories.from_episodes(
        list(np.dstack([temperature, sun])), list(power), observation_names=["temperature", "sun"]
    )
    assert select(data).recommended == {"sun": 3, "past_actions": 0}


@pytest.mark.parametrize("is_pushed", [True, False])
def test_rare_impacts_do_not_hide_what_the_actions_move(is_pushed):
    rng = np.random.default_rng(0)
    thrust, noise, gusts = rng.normal(size=(3, 10, 400))
    impacts = 300 * rng.normal(size=thrust.shape) * (rng.random(thrust.shape) < 0.01)
    wind = lfilter([1], [1, -0.95], 0.3 * gusts, axis=1)
    height = lfilter([0, 1], [1, -0.8], thrust + 0.2 * noise, axis=1)
    speed = lfilter([0, 1], [1, -0.99], is_pushed * thrust + wind + impacts, axis=1)
    data = mg.Trajectories.from_episodes(
        list(np.dstack([height, speed])), list(thrust), observation_names=["height", "speed"]
    )
    selection = select(data)
    matters = {row.name: row.matters for row in selection.recommendation.lengths}
    assert selection.order != 1
    assert matters["speed"] == is_pushed


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 4), min_size=2, max_size=3))
def test_each_independent_variable_gets_its_own_order(orders):
    rng = np.random.default_rng(0)
    series = [
        lfilter([1], [1, *[0] * (order - 1), -0.7], rng.normal(size=(5, 500)), axis=1)
        for order in orders
    ]
    names = [f"x{number}" for number in range(len(orders))]
    data = mg.Trajectories.from_episodes(list(np.dstack(series)), observation_names=names)
    expected = {name: order for name, order in zip(names, orders, strict=True) if order > 1}
    assert select(data).recommended == expected


def test_a_window_is_recommended_when_none_passes():
    selection = select(ar_data([0, 0.6, 0, 0, 0, 0, 0.3]), max_order=3)
    assert selection.order is None
    assert max(selection.recommended.values()) >= 2


def test_the_rows_worth_is_the_known_share_and_agrees_with_the_gains():
    selection = select(heater_log(delay=1))
    # The late power, of variance 1/3, beside noise of 0.04 and the decay of a variance near 1.04.
    share = (1 / 3) / (1 / 3 + 0.04 + 0.2**2 * 1.04)
    rows = {row["name"]: row for row in json.loads(json.dumps(selection.to_dict()))["window"]}
    assert rows["past_actions"]["worth"] == pytest.approx(share, abs=0.05)
    assert rows["past_actions"]["target"] == "temperature"
    assert selection.gains[2] == pytest.approx(share, abs=0.05)
