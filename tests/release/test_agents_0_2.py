"""An agent saved by release 0.2.0 sees, values and does the same. Never regenerate a fixture."""

import numpy as np
import pytest

import markov_gym as mg
from tests.release import probes

AGENTS = probes.stored("0.2.0/agents.json")


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", AGENTS)
def test_agents(name, saved_again, tmp_path):
    released = AGENTS[name]
    agent = mg.FQI.load(probes.FIXTURES / "0.2.0" / f"fqi_{name}.npz")
    if saved_again:
        agent.save(tmp_path / "agent.npz")
        agent = mg.FQI.load(tmp_path / "agent.npz")

    today = probes.agent_contents(agent, released["windows"])
    assert today["attributes"] == released["attributes"]
    assert today["actions"] == released["actions"]
    np.testing.assert_allclose(today["q_values"], released["q_values"], rtol=1e-5, atol=1e-6)
    for key, values in probes.played_agent(agent, released["env"]).items():
        np.testing.assert_allclose(values, released["played"][key], atol=1e-4, err_msg=key)
