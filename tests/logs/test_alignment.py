"""Flags that stay set, and actions that were recorded one row late."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import markov_gym as mg
from tests.logs.logs import notes
from tests.logs.test_formats import write_hdf5

LENGTHS = [20, 31, 25, 40, 22, 28]


def walks(lengths=LENGTHS, n_flagged=6):
    """Each episode starts far from the last, and its flag is true in its last rows."""
    rng = np.random.default_rng(0)
    return [
        pd.DataFrame(
            {
                "obs": 100 * (number % 2) + rng.normal(size=length).cumsum(),
                "action": rng.normal(size=length),
                "done": np.arange(length) >= length - n_flagged,
            }
        )
        for number, length in enumerate(lengths)
    ]


def lengths(data):
    return [len(episode.observations) for episode in data]


@pytest.mark.parametrize("n_flagged", [2, 6])
@pytest.mark.parametrize("name", ["done", "terminated", "success"])
def test_a_flag_that_stays_set_ends_one_episode(load, name, n_flagged):
    log = pd.concat(walks(n_flagged=n_flagged), ignore_index=True).rename(columns={"done": name})
    data = load(log, **({"terminated": name} if name == "success" else {}))
    assert lengths(data) == LENGTHS
    assert all(episode.terminated for episode in data)
    assert f"also true in {len(LENGTHS) * (n_flagged - 1)} rows" in notes(data)


@pytest.mark.parametrize("n_flagged", [1, 2, 6])
@pytest.mark.parametrize("is_stored", [True, False])
def test_a_flag_may_stay_set_until_the_row_of_a_final_observation(load, n_flagged, is_stored):
    episodes = walks(n_flagged=n_flagged)
    for number, episode in enumerate(episodes):
        episode.loc[len(episode)] = {"obs": episode.obs.iloc[-1] + 1, "done": False}
        episode["episode"] = number
    log = pd.concat(episodes, ignore_index=True)
    data = load(log if is_stored else log.drop(columns="episode"))
    assert [episode.n_steps for episode in data] == LENGTHS
    assert all(episode.terminated and episode.has_final_observation for episode in data)


@pytest.mark.parametrize("form", ["id", "groups", "files", "lengths"])
@pytest.mark.parametrize("flagged_rows", [[10], [10, 11, 12, 15, -2, -1]])
def test_the_logs_own_episodes_win_over_a_flag(tmp_path, form, flagged_rows):
    episodes = walks(n_flagged=0)
    for episode in episodes:
        episode.iloc[flagged_rows, 2] = True
    log = pd.concat(episodes, ignore_index=True)
    if form == "id":
        source = log.assign(episode=np.repeat(range(len(LENGTHS)), LENGTHS))
    elif form == "lengths":
        source = {name: log[name].to_numpy() for name in log} | {"episode_lengths": LENGTHS}
    elif form == "groups":
        arrays = {f"traj_{i}/{name}": e[name] for i, e in enumerate(episodes) for name in e}
        source = write_hdf5(tmp_path / "a.h5", arrays)
    else:
        source = tmp_path
        for number, episode in enumerate(episodes):
            episode.to_csv(tmp_path / f"episode_{number}.csv", index=False)
    data = mg.load(source)
    assert lengths(data) == LENGTHS
    assert [episode.terminated for episode in data] == [-1 in flagged_rows] * len(LENGTHS)


def test_a_flag_still_cuts_a_stored_run_where_the_observation_resets(tmp_path, load):
    episodes = walks(n_flagged=1)
    runs = [pd.concat(episodes[start : start + 2]) for start in (0, 2, 4)]
    arrays = {f"rollout_{i}/{name}": run[name] for i, run in enumerate(runs) for name in run}
    assert lengths(load(write_hdf5(tmp_path / "a.h5", arrays))) == LENGTHS


def test_true_episodes_of_one_step_are_kept_with_a_warning(load):
    true_lengths = [20, 1, 31, 1, 1, 25, 1, 1, 40, 1]
    log = pd.concat(walks(true_lengths, n_flagged=1), ignore_index=True)
    with pytest.warns(UserWarning, match="6 of the 10 episodes have a single row.*stays set"):
        assert lengths(mg.load(log)) == true_lengths


def plant(gain=0.0, smoothing=0.0, dither=1.0, delay=0, n_steps=600):
    """Rows of x[t] and the action a[t] that follows it, under a mixture of feedback and noise."""
    rng = np.random.default_rng(0)
    x = np.zeros(n_steps + 1)
    action = np.zeros(n_steps)
    for t in range(n_steps):
        action[t] = smoothing * action[t - 1] - gain * x[t] + dither * rng.normal()
        x[t + 1] = 0.9 * x[t] + 0.3 * action[t - delay] + rng.normal(0, 0.1)
    return pd.DataFrame({"obs": x[:-1], "action": action})


@pytest.mark.parametrize("policy", [{}, {"gain": 1.5}, {"smoothing": 0.9}])
def test_an_action_one_row_late_is_warned_of_and_not_moved(load, policy):
    log = plant(**policy)
    late = log.assign(action=log.action.shift(fill_value=0.0))
    with pytest.warns(UserWarning, match="lagged='action'"):
        data = mg.load(late)
    assert data.episodes[0].actions[:, 0].tolist() == late.action.tolist()
    assert "lagged='action'" in notes(data)
    mended = load(late, lagged="action")
    assert mended.episodes[0].actions[:, 0].tolist() == log.action.tolist()[:-1]
    load(late, lagged="")


@pytest.mark.parametrize("delay", [0, 1, 2])
@pytest.mark.parametrize(
    "policy", [{}, {"gain": 1.0}, {"gain": 1.0, "dither": 0}, {"smoothing": 0.9}]
)
def test_feedback_smoothing_and_delay_are_not_taken_for_a_late_action(load, policy, delay):
    assert "lagged" not in notes(load(plant(delay=delay, **policy)))


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_command_to_two_tanks_is_not_taken_for_a_late_action(load, seed):
    rng = np.random.default_rng(seed)
    phases = np.outer(np.arange(1000), rng.uniform(0.02, 0.4, 12)) + rng.uniform(0, 6, 12)
    pump = np.sin(phases).sum(axis=1)
    upper = lfilter([0.2], [1, -0.8], pump)
    lower = lfilter([0, 0.3], [1, -0.9], upper + rng.normal(0, 0.05, 1000))
    assert "lagged" not in notes(load({"obs": lower, "action": pump}))
