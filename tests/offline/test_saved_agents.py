"""Agents saved by a released version open in every later one. Never regenerate a fixture."""

from pathlib import Path

import numpy as np

import markov_gym as mg


def test_a_version_1_agent_still_plays():
    # Its task: the action is the next state, and a change of state pays 1. The discount is 0.5.
    agent = mg.FQI.load(Path(__file__).parent / "fixtures" / "fqi_v1.npz")
    windows = np.array([[1, 0, 1, 0, 1, 0], [1, 0, 0, 1, 0, 1]])
    assert (agent.order_, agent.gamma) == (2, 0.5)
    np.testing.assert_allclose(agent.q_values(windows), [[1, 2], [2, 1]], atol=1e-3)
    assert agent.predict(windows)[0].tolist() == [1, 0]
