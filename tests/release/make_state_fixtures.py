"""How ``fixtures/states/`` was made. It is made once, by release d25f4d2, and never by later code.

With a checkout of that commit at RELEASE::

    PYTHONPATH=RELEASE:RELEASE/envs python tests/release/make_state_fixtures.py
"""

import json
import warnings
from pathlib import Path

import gymnasium as gym

import markov_gym as mg

FOLDER = Path(__file__).parent / "fixtures" / "states"
# Between them: no memory, changes, past actions and rewards, fading sums, and both paddings.
CASES = {
    "markov": ("CartPole-v1", {}),
    "speeds": ("markov_gym/PositionOnlyCartPole-v0", {"padding": "zero"}),
    "delay": ("markov_gym/DelayedPendulum-v0", {"include_rewards": True}),
    "belief": ("markov_gym/Tiger-v0", {"max_order": 3}),
}


def main():
    warnings.simplefilter("ignore")
    for name, (task, options) in CASES.items():
        env = mg.HistoryStackWrapper(gym.make(task), output="state", steps=3000, **options)
        env.fitted_state.save(FOLDER / f"{name}.json")
        (FOLDER / f"{name}_spec.json").write_text(env.spec.to_json() + "\n")
        episode = mg.collect(env, 25, seed=7).episodes[0]
        expected = {
            "task": task,
            "names": env.fitted_state.names,
            "remembers": env.fitted_state.remembers,
            "states": episode.observations.tolist(),
        }
        (FOLDER / f"{name}_expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
