"""How the interface and the agents in ``fixtures/0.2.0/`` were recorded, once, by release 0.2.0.

From a checkout of commit d25f4d2, with this folder copied into its ``tests/``::

    PYTHONPATH=.:envs python -m tests.release.make_interface_and_agents_0_2
"""

import warnings

import numpy as np

import markov_gym as mg
from tests.release import probes
from tests.release.make_fixtures import SHOWN_IN_MANUAL_OR_EXAMPLES, interface, write

FOLDER = probes.FIXTURES / "0.2.0"
OTHER_PATHS = [*SHOWN_IN_MANUAL_OR_EXAMPLES, "markov_gym.experiments.runs:run_jobs"]


def agents():
    """An agent with a state is written in version 2, and any other still in version 1."""
    tiger = "markov_gym/Tiger-v0"
    pole = "markov_gym/PositionOnlyCartPole-v0"
    explorer = np.random.default_rng(0)
    listening = mg.collect(tiger, 1500, policy=lambda _: explorer.choice(3, p=[0.9, 0.05, 0.05]))
    balancing = mg.collect(pole, 300)
    pole_state = mg.fit_state(mg.collect(pole, 1500))
    made = {
        "tiger_state": (mg.FQI("state", 0.5, use_model=False), listening, tiger),
        "pole_state": (mg.FQI("state", 0.5, use_model=False, state=pole_state), balancing, pole),
        "pole_window": (mg.FQI(2, 0.5, use_model=False), balancing, pole),
    }
    expected = {}
    for name, (agent, data, env_id) in made.items():
        agent.fit(data).save(FOLDER / f"fqi_{name}.npz")
        windows = np.concatenate(agent.windows(data))[:12].tolist()
        expected[name] = {
            "env": env_id,
            "windows": windows,
            "played": probes.played_agent(agent, env_id),
            **probes.agent_contents(agent, windows),
        }
    write("0.2.0/agents.json", expected)


if __name__ == "__main__":
    if (FOLDER / "agents.json").exists():
        raise SystemExit(f"{FOLDER} is already recorded. Its files are the release's promises.")
    FOLDER.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    interface("0.2.0", OTHER_PATHS, probes.results_of_0_2)
    agents()
