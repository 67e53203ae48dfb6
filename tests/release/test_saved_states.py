"""States saved with release d25f4d2 give the numbers that they gave. Never regenerate a fixture."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import markov_gym as mg

FOLDER = Path(__file__).parent / "fixtures" / "states"


@pytest.mark.parametrize("name", ["markov", "speeds", "delay", "belief"])
def test_files_and_specs_give_the_released_numbers(name):
    expected = json.loads((FOLDER / f"{name}_expected.json").read_text())
    state = mg.FittedState.load(FOLDER / f"{name}.json")
    assert list(state.names) == expected["names"]
    assert list(state.remembers) == expected["remembers"]

    spec = EnvSpec.from_json((FOLDER / f"{name}_spec.json").read_text())
    saved_again = mg.HistoryStackWrapper(
        gym.make(expected["task"]), output="state", state=state.to_dict()
    )
    for data in (
        mg.collect(gym.make(spec), 25, seed=7),
        mg.collect(saved_again, 25, seed=7),
        state.transform(mg.collect(expected["task"], 25, seed=7)),
    ):
        np.testing.assert_allclose(data.episodes[0].observations, expected["states"], atol=1e-5)
