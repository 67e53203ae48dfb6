"""Logs as people have them: short, smooth, rounded, or made by a controller."""

import numpy as np
import pytest
from scipy.signal import lfilter

import markov_gym as mg
from tests.inference.processes import heater_log, smooth_commands


def select(data, max_order=3):
    return mg.select_order(data, max_order, progress=False, n_jobs=1)


def arm_log(seed, *, shows_speed):
    """Three joints that follow smooth commands, with inertia, for 1,200 steps."""
    rng = np.random.default_rng(seed)
    commands = smooth_commands(rng, (3, 400, 3))
    states = np.zeros((3, 400, 6))
    for step in range(399):
        angle, speed = np.hsplit(states[:, step], 2)
        speed = 0.7 * speed + 0.08 * (commands[:, step] - angle)
        speed += rng.normal(0, 0.0005, speed.shape)
        states[:, step + 1] = np.hstack([angle + speed, speed])
    seen = states if shows_speed else states[..., :3]
    return mg.Trajectories.from_episodes(list(seen), list(commands))


@pytest.mark.parametrize("seed", range(2))
def test_a_short_smooth_log_fails_exactly_when_it_hides_the_speed(seed):
    assert select(arm_log(seed, shows_speed=False)).order == 2
    assert select(arm_log(seed, shows_speed=True)).order == 1


def test_rounding_reads_as_nearly_markov_and_is_named():
    played = mg.collect("CartPole-v1", steps=6000, seed=3)
    rounded = [episode.observations.round(3) for episode in played]
    selection = select(mg.Trajectories.from_episodes(rounded, [e.actions for e in played]))
    assert selection.tests[0].pvalue < 0.01
    assert selection.summary.startswith("Nearly Markov")
    assert "grid of 0.001" in selection.summary
    assert selection.recommended == {}


@pytest.mark.parametrize(("exploration", "hides_delay"), [(0.0, True), (1.0, False)])
def test_a_deterministic_controller_cannot_show_a_delay(exploration, hides_delay):
    rng = np.random.default_rng(0)
    level = np.zeros(2001)
    valve = np.zeros(2000)
    for step in range(2000):
        valve[step] = -0.5 * level[step] + exploration * rng.normal()
        level[step + 1] = 0.9 * level[step] + valve[step] + rng.normal(0, 0.3)
    selection = select(mg.Trajectories.from_episodes([level], [valve]))
    assert selection.order == 1
    assert selection.hides_delay == hides_delay
    assert ("cannot show a delay" in selection.summary) == hides_delay


def test_a_stepped_reward_is_no_memory():
    rng = np.random.default_rng(0)
    doses = rng.uniform(0, 2, (20, 200))
    levels = lfilter([0, 0.03], [1, -0.97], np.pad(doses, ((0, 0), (0, 1))), axis=1)
    rewards = np.select([levels[:, 1:] < 0.7, levels[:, 1:] < 0.98], [-1.0, 1.0], -3.0)
    data = mg.Trajectories.from_episodes(list(levels), list(doses), list(rewards))
    assert select(data).order == 1


def test_a_reward_with_a_kink_is_no_memory_beside_past_rewards():
    rng = np.random.default_rng(0)
    pushes = rng.uniform(-1, 1, (60, 100))
    places = lfilter([0, 0.4], [1, -0.95], np.pad(pushes, ((0, 0), (0, 1))), axis=1)
    goals = np.broadcast_to(rng.normal(size=(60, 1)), places.shape)
    rewards = -np.abs(places - goals)[:, 1:]
    seen = np.dstack([places, goals])
    data = mg.Trajectories.from_episodes(list(seen), list(pushes), list(rewards))
    assert mg.select_order(data, 2, include_rewards=True).order == 1


def test_a_heading_that_makes_several_turns_gives_history_little_credit():
    rng = np.random.default_rng(0)
    commands = smooth_commands(rng, (1, 1500, 2))[0]
    headings = np.cumsum(np.r_[0, 0.05 * commands[:, 1]])
    directions = np.c_[np.cos(headings), np.sin(headings)][:-1]
    moves = 0.05 * (commands[:, :1] + 2) * directions
    places = np.vstack([[0, 0], moves]).cumsum(axis=0)
    selection = select(mg.Trajectories.from_episodes([np.c_[places, headings]], [commands]))
    assert selection.tests[0].errors["obs[0]"] > 0.02 > selection.recommendation.memory_share


def test_clustered_volatility_is_not_called_negligible():
    shocks = np.random.default_rng(0).normal(size=5000)
    returns = np.zeros(5000)
    variance = 1.0
    for step in range(1, 5000):
        variance = 0.02 + 0.1 * returns[step - 1] ** 2 + 0.88 * variance
        returns[step] = np.sqrt(variance) * shocks[step]
    assert select(mg.Trajectories.from_episodes([returns])).summary.startswith("Not Markov")


def test_memory_that_only_the_reward_shows_is_found():
    """The profit is the price's next move, times a position that was taken a step earlier."""
    rng = np.random.default_rng(0)
    prices = rng.normal(size=3001).cumsum()
    orders = rng.integers(2, size=3000)
    positions = np.roll(2 * orders - 1, 1)
    profits = positions * np.diff(prices)
    selection = select(mg.Trajectories.from_episodes([prices], [orders], [profits]))
    assert selection.order == 2
    assert selection.tests[0].findings[0].target == "reward"
    assert selection.recommended == {"past_actions": 1}


def test_a_noise_level_that_is_redrawn_is_memory_and_no_drift():
    rng = np.random.default_rng(0)
    noise_levels = np.repeat(10 ** rng.uniform(-2, 0, (5, 4)), 400, axis=1)
    noise = rng.normal(size=noise_levels.shape) * noise_levels
    levels = lfilter([1], [1, -0.9], noise, axis=1)
    selection = select(mg.Trajectories.from_episodes(list(levels)), max_order=2)
    assert (selection.order, selection.cause, selection.conclusive) == (None, None, True)
    assert selection.tests[0].findings[0].aspect == "spread"


def test_a_flag_on_each_demonstrations_last_row_is_no_clock():
    rng = np.random.default_rng(0)
    pushes = [rng.uniform(-1, 1, length) for length in rng.integers(50, 80, size=60)]
    places = [lfilter([0, 0.3], [1, -0.9], push + rng.normal(0, 0.1, len(push))) for push in pushes]
    successes = [np.arange(len(push)) == len(push) - 1 for push in pushes]
    rewards = [success.astype(float) for success in successes]
    selection = select(mg.Trajectories.from_episodes(places, pushes, rewards))
    assert (selection.order, selection.cause) == (1, None)
    assert any("end of the recording" in note for note in selection.data.notes)


def test_fading_memory_is_said_to_be_small_beyond_the_window():
    noise = np.random.default_rng(0).normal(size=(10, 2000))
    readings = lfilter([1, 0.55], [1], noise, axis=1)
    selection = select(mg.Trajectories.from_episodes(list(lfilter([1], [1, -0.9], readings))), 4)
    assert (selection.order, selection.conclusive) == (None, True)
    assert "beyond it is small" in selection.summary


def test_memory_just_past_the_window_is_not_said_to_be_small():
    selection = select(heater_log(delay=4), max_order=3)
    assert selection.summary == "Not Markov, and no window up to order 3 is enough."


def test_a_faint_trace_of_long_memory_is_not_called_negligible():
    """Cards are dealt from a deck, and the reward asks for the one dealt 25 steps before."""
    rng = np.random.default_rng(0)
    cards = rng.permuted(np.tile(np.arange(4).repeat(13), (400, 1)), axis=1)
    guesses = rng.integers(4, size=cards.shape)
    rewards = 1.0 * (guesses == np.roll(cards, 25, axis=1))
    selection = select(mg.Trajectories.from_episodes(list(cards), list(guesses), list(rewards)))
    assert selection.recommendation.memory_share < 0.01
    assert selection.summary.startswith("Not Markov, and no window")


@pytest.mark.parametrize(("recalls", "cause"), [(True, None), (False, "clock")])
def test_the_start_of_a_distant_lag_is_no_clock(recalls, cause):
    """Rewards begin after 30 steps. They either recall the card from then, or are luck."""
    rng = np.random.default_rng(0)
    cards, guesses, luck = rng.integers(2, size=(3, 60, 100))
    answers = np.roll(cards, 30, axis=1) if recalls else luck
    rewards = np.where(guesses == answers, 1.0, -1.0) * (np.arange(100) >= 30)
    selection = select(mg.Trajectories.from_episodes(list(cards), list(guesses), list(rewards)))
    assert (selection.order, selection.cause) == (None, cause)
    if recalls:
        assert selection.tests[-1].findings[0].lag == 30
