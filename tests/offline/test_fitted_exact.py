"""FQI and FQE against exact dynamic programming, and against other known answers."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

import markov_gym as mg

pytestmark = pytest.mark.filterwarnings("ignore:The (estimate|policy leaves|log has a single)")

STATES, ACTIONS = 4, 3
EYE = np.eye(STATES)


def random_logs(seed, episodes=60, length=25):
    """Logs of a random MDP, and the MDP that their counts define: rewards and continuation."""
    random = np.random.default_rng(seed)
    moves = random.dirichlet(np.ones(STATES), (STATES, ACTIONS))
    pay, ending = random.normal(size=(STATES, ACTIONS)), random.uniform(0, 0.05, (STATES, ACTIONS))
    counts, totals, continued = 0 * pay, 0 * pay, 0 * moves
    logs = [], [], [], []
    for _ in range(episodes):
        states, actions, rewards, ended = [random.integers(STATES)], [], [], False
        while not ended and len(actions) < length:
            here = states[-1], random.integers(ACTIONS)
            states.append(random.choice(STATES, p=moves[here]))
            actions.append(here[1])
            rewards.append(pay[here] + random.normal(0, 0.3))
            ended = random.random() < ending[here]
            counts[here] += 1
            totals[here] += rewards[-1]
            continued[here][states[-1]] += not ended
        for column, value in zip(logs, (states, actions, rewards, ended), strict=True):
            column.append(value)
    data = mg.Trajectories.from_episodes(*logs, observation_space=gym.spaces.Discrete(STATES))
    return data, totals / counts, continued / counts[..., None]


def optimal_q(rewards, moves, gamma):
    q = 0 * rewards
    for _ in range(3_000):
        q = rewards + gamma * moves @ q.max(axis=1)
    return q


def policy_value(rewards, moves, gamma, shares):
    return np.linalg.solve(
        EYE - gamma * np.einsum("sa,sat->st", shares, moves), (shares * rewards).sum(axis=1)
    )


@settings(max_examples=5)
@given(seed=st.integers(0, 10_000), gamma=st.sampled_from([0.0, 0.5, 0.9, 0.99]))
def test_the_default_learner_solves_the_logged_mdp(seed, gamma):
    data, rewards, moves = random_logs(seed, episodes=120)
    agent = mg.FQI(gamma=gamma, tol=1e-7).fit(data)
    assert agent.converged_
    assert agent.q_values(EYE) == pytest.approx(optimal_q(rewards, moves, gamma), abs=1e-4)

    table = np.random.default_rng(seed).integers(ACTIONS, size=STATES)
    estimate = mg.FQE(lambda window: table[window.argmax()], gamma, tol=1e-7, n_resamples=0)
    estimate.fit(data)
    exact = policy_value(rewards, moves, gamma, np.eye(ACTIONS)[table])
    assert estimate.value(EYE) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("regressor", "error"), [(DecisionTreeRegressor(), 0.01), (RandomForestRegressor(8), 0.15)]
)
def test_a_plugged_in_regressor_solves_it_too(regressor, error):
    data, rewards, moves = random_logs(1)
    exact = optimal_q(rewards, moves, 0.6)
    agent = mg.FQI(gamma=0.6, regressor=regressor).fit(data)
    assert agent.converged_
    assert agent.q_values(EYE) == pytest.approx(exact, abs=error)
    estimate = mg.FQE(agent, regressor=regressor).fit(data)
    assert estimate.value(EYE) == pytest.approx(exact.max(axis=1), abs=error)
    assert not hasattr(regressor, "n_features_in_")


def test_a_random_policy_is_valued_as_random():
    data, rewards, moves = random_logs(2, episodes=200)
    random = np.random.default_rng(0)
    estimate = mg.FQE(lambda _: random.integers(ACTIONS), 0.5).fit(data)
    means = estimate.value(np.repeat(EYE, 1_000, axis=0)).reshape(STATES, -1).mean(axis=1)
    exact = policy_value(rewards, moves, 0.5, np.full((STATES, ACTIONS), 1 / ACTIONS))
    assert means == pytest.approx(exact, abs=0.12)


@pytest.mark.parametrize("regressor", [None, DecisionTreeRegressor()])
@pytest.mark.parametrize(("terminated", "value"), [(False, 2.0), (True, 1.0)])
def test_values_pass_through_truncation_but_not_termination(regressor, terminated, value):
    data = mg.Trajectories.from_episodes([[0.0, 0.0]], [[0]], [[1.0]], [terminated])
    agent = mg.FQI(gamma=0.5, regressor=regressor).fit(data)
    assert agent.q_values([0.0]) == pytest.approx([value], abs=1e-3)
    assert mg.FQE(agent, regressor=regressor).fit(data).value() == pytest.approx(value, abs=1e-3)


def test_undiscounted_values_count_the_steps_to_the_end():
    data = mg.Trajectories.from_episodes([np.arange(6.0)], [[0] * 5], [[-1.0] * 5], [True])
    assert mg.FQI(gamma=1).fit(data).q_values([[0.0], [3.0]])[:, 0] == pytest.approx([-5, -2])


def test_memory_in_the_reward_needs_the_window():
    random = np.random.default_rng(0)
    seen, actions = random.integers(2, size=(2, 1_001))
    data = mg.Trajectories.from_episodes(
        [seen[1:]],
        [actions[1:-1]],
        [1.0 * (actions[1:-1] == seen[:-2])],
        observation_space=gym.spaces.Discrete(2),
    )
    agent = mg.FQI(order="auto", gamma=0.5).fit(data)
    assert agent.order_ == agent.selection_.order == 2
    assert (agent.predict(agent.windows(data)[0][1:])[0] == seen[1:-1]).all()

    blind = mg.FQI(order=1, gamma=0.5).fit(data)
    estimate = mg.FQE(blind, order="auto").fit(data)
    assert estimate.order_ == 2
    assert estimate.value(estimate.windows(data)[0][1:]).mean() == pytest.approx(1, abs=0.1)


def switching_logs(steps=6_000):
    """x' = 0.7 x + push + noise. A flag flips with action 1, and sets the noise and the push."""
    random = np.random.default_rng(0)
    rows, actions = [(0.0, 0)], random.integers(2, size=steps)
    for action in actions:
        x, flag = rows[-1]
        flag ^= action
        rows.append((0.7 * x + flag - 0.5 + random.normal(0, 0.2 + 0.4 * flag), flag))
    rows = np.array(rows)
    return mg.Trajectories.from_episodes([rows], [actions], [-(rows[1:, 0] ** 2)])


@pytest.mark.parametrize(("use_model", "error"), [(True, 0.12), (False, 0.3)])
@pytest.mark.parametrize("flag", [0, 1])
def test_values_of_a_mixed_system_with_uneven_noise(use_model, error, flag):
    hours = np.arange(1, 200)
    means = (flag - 0.5) * (1 - 0.7**hours) / 0.3
    variances = (0.2 + 0.4 * flag) ** 2 * (1 - 0.49**hours) / 0.51
    exact = -(0.8 ** (hours - 1) * (means**2 + variances)).sum()
    estimate = mg.FQE(lambda _: 0, 0.8, use_model=use_model, n_resamples=0).fit(switching_logs())
    assert estimate.learner_ == ("model" if use_model else "logs")
    starts = [[x, flag] for x in np.linspace(-0.2, 0.2, 21)]
    assert estimate.value(starts).mean() == pytest.approx(exact, rel=error)


@pytest.mark.parametrize("final_observation", [True, False])
def test_a_noisy_bandit_with_continuous_contexts(final_observation):
    random = np.random.default_rng(0)
    contexts, actions = random.normal(size=(1_500, 2, 3)), random.integers(2, size=(1_500, 1))
    rewards = (contexts[:, :1, 0] ** 2 - 1) * actions + random.normal(0, 0.5, (1_500, 1))
    seen = contexts if final_observation else contexts[:, :1]
    agent = mg.FQI().fit(mg.Trajectories.from_episodes(seen, actions, rewards, [True] * 1_500))
    fresh = random.normal(size=(1_000, 3))
    gains = fresh[:, 0] ** 2 - 1
    assert gains @ agent.predict(fresh)[0] > 0.9 * np.maximum(gains, 0).sum()


def test_position_only_cartpole_is_learned_from_random_logs():
    name = "markov_gym/PositionOnlyCartPole-v0"
    agent = mg.FQI(order=2, gamma=0.95).fit(mg.collect(name, steps=2_000, seed=0))
    played = mg.collect(mg.HistoryStackWrapper(gym.make(name), 2), episodes=3, policy=agent)
    assert played.n_steps / 3 > 90  # random play lasts 22 steps, and the best at order 1 about 45
