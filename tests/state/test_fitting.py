from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import markov_gym as mg
from markov_gym.state.problem import Problem
from markov_gym_envs import DelayActions

QUICK = {"progress": False, "n_jobs": 1}


def memory(state, data):
    linear = slice(state.layout.observation_size, state.weights.size)
    return np.concatenate([state.states(episode)[:, linear] for episode in data])


def explained(inputs, output):
    inputs = np.column_stack([inputs, np.ones(len(inputs))])
    return 1 - np.var(output - inputs @ np.linalg.lstsq(inputs, output)[0]) / np.var(output)


def corridors(reaches_junction, shows_place, n=150, length=30):
    """A cue at the reset says which of two actions pays at the end."""
    rng = np.random.default_rng(0)
    cues, actions = rng.integers(2, size=n), rng.integers(2, size=(n, length))
    observations, rewards = np.zeros((n, length + 1, 2)), np.zeros((n, length))
    observations[:, 0, 0] = 2 * cues - 1
    observations[:, :, 1] = np.arange(length + 1) if shows_place else np.arange(length + 1) >= 29
    rewards[:, -1] = (actions[:, -1] == cues) * reaches_junction
    return cues, mg.Trajectories.from_episodes(list(observations), list(actions), list(rewards))


def test_on_a_markov_environment_it_is_the_scaled_observation():
    data = mg.collect("CartPole-v1", 1500)
    state = mg.fit_state(data, 4, **QUICK)
    raw = np.concatenate([episode.observations for episode in data])
    seen = np.concatenate([episode.observations for episode in state.transform(data)])
    scaled = (raw - raw.mean(0)) / raw.std(0)
    np.testing.assert_allclose(seen.clip(-5, 5), scaled.clip(-5, 5), atol=1e-5)
    assert (state.k, state.memory_size, state.captured) == (4, 0, None)


def test_hidden_speeds_come_back_at_unit_scale():
    full = mg.collect("CartPole-v1", 2500)
    hidden = mg.Trajectories.from_episodes(
        [e.observations[:, [0, 2]] for e in full], [e.actions.astype(int) for e in full]
    )
    state = mg.fit_state(hidden, **QUICK)
    seen = np.concatenate([state.states(episode)[1:] for episode in hidden])
    speeds = np.concatenate([episode.observations[1:, [1, 3]] for episode in full])
    assert state.memory_size <= 3
    assert min(explained(seen, speed) for speed in speeds.T) > 0.999
    np.testing.assert_allclose(seen.std(axis=0), 1, atol=0.25)


def test_a_weak_forecast_of_rewards_does_not_overrule_the_window():
    state = mg.fit_state(mg.collect("markov_gym/PositionOnlyPendulum-v0", 4000), 2, **QUICK)
    assert state.captured is None
    assert state.pvalue > 0.01


def test_late_actions_are_remembered_and_forecast_across():
    data = mg.collect(DelayActions(gym.make("Pendulum-v1"), 2), 3000)
    state = mg.fit_state(data, **QUICK)
    *linear, look_ahead = state.remembers
    assert sorted(linear) == ["action at lag 1", "action at lag 2"]
    assert "2 steps ahead" in look_ahead
    assert state.pvalue > 0.01


def test_an_old_lag_that_only_helps_the_forecasts_is_dropped_before_more_are_added():
    data = mg.collect(DelayActions(gym.make("Pendulum-v1"), 6), 10_000, seed=1002)
    *linear, _ = mg.fit_state(data, 7).remembers
    assert sorted(linear) == [f"action at lag {i}" for i in range(1, 7)]


def test_every_number_of_the_memory_leads_with_the_strongest_direction():
    data = mg.collect(DelayActions(gym.make("Pendulum-v1"), 4), 4000)
    remembered = memory(mg.fit_state(data, max_order=5), data)
    variances = np.linalg.eigvalsh(np.corrcoef(remembered.T))
    assert len(variances) == 4
    assert variances[-1] > 0.8 * variances.sum()
    assert variances[0] > 0.001 * variances.sum()


def test_directions_are_added_while_the_test_rejects(monkeypatch):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(2000, 2))
    for t in range(2, len(series)):
        series[t, 0] += 0.7 * series[t - 2, 0]
    data = mg.Trajectories.from_episodes([series])
    assert mg.fit_state(data, **QUICK).memory_size == 1
    monkeypatch.setattr(Problem, "passes", lambda *_: False)
    assert mg.fit_state(data, **QUICK).memory_size == 2


def test_tigers_belief_is_found():
    data = mg.collect("markov_gym/Tiger-v0", episodes=200)
    state = mg.fit_state(data, **QUICK)
    lead = np.concatenate(
        [np.cumsum(np.choose(e.observations[:, 0].astype(int), [0, 1, -1])) for e in data]
    )
    assert state.memory_size <= 2
    assert explained(memory(state, data), lead) > 0.9
    assert 0.5 < state.captured <= 1
    assert f"keeps {state.captured:.0%}" in str(state)


@pytest.mark.parametrize(("reaches_junction", "shows_place"), [(1, 0), (1, 1), (0, 0)])
def test_a_cue_is_kept_down_a_corridor(reaches_junction, shows_place):
    cues, data = corridors(reaches_junction, shows_place)
    state = mg.fit_state(data, max_order=3, **QUICK)
    assert explained([state.states(episode)[-2] for episode in data], cues) > 0.99


def test_a_lag_beyond_the_tested_windows_is_found():
    rng = np.random.default_rng(0)
    shown = rng.normal(size=3001)
    data = mg.Trajectories.from_episodes([shown], rewards=[np.roll(shown, 14)[:-1]])
    state = mg.fit_state(data, **QUICK)
    assert "obs at lag 14" in state.remembers
    assert explained(memory(state, data)[20:], np.roll(shown, 14)[20:]) > 0.99
    assert mg.fit_state(data, 3, **QUICK).layout.k <= 3


def test_many_states_are_not_mistaken_for_memory():
    taxi = "Taxi-v4" if "Taxi-v4" in gym.registry else "Taxi-v3"
    assert mg.fit_state(mg.collect(taxi, 4000), **QUICK).memory_size == 0


def test_past_rewards_are_used_only_when_allowed():
    rng = np.random.default_rng(0)
    rewards = rng.normal(size=1500)
    for t in range(1, len(rewards)):
        rewards[t] += 0.8 * rewards[t - 1]
    data = mg.Trajectories.from_episodes([rng.normal(size=1501)], rewards=[rewards])
    assert mg.fit_state(data, 2, include_rewards=True, **QUICK).remembers == ("reward at lag 1",)
    assert mg.fit_state(data, 2, **QUICK).remembers == ()


def test_units_do_not_matter():
    data = mg.collect("markov_gym/PositionOnlyCartPole-v0", 1500)
    episodes = tuple(replace(e, observations=e.observations * [1024, 1 / 64]) for e in data)
    rescaled = replace(data, episodes=episodes)
    first, second = (memory(mg.fit_state(d, **QUICK), d) for d in (data, rescaled))
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_mistakes_name_the_remedy():
    data = mg.collect("CartPole-v1", 100)
    with pytest.raises(TypeError, match="Use collect or load"):
        mg.fit_state("CartPole-v1")
    with pytest.raises(ValueError, match="cannot carry encode="):
        mg.fit_state(data, encode=np.ravel)
    with pytest.raises(ValueError, match="k must be at least 1"):
        mg.fit_state(data, 0)
