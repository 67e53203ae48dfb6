import json
from pathlib import Path

import numpy as np
import pytest

import markov_gym as mg

SAVED = Path(__file__).parent / "fixtures" / "state_v1.json"


def test_a_version_1_file_gives_the_same_numbers():
    # The file scales x by (x - 1) / 2. Its memory is the last change of x, the last action, and a
    # sum that starts at x, halves at each step and gains x.
    data = mg.Trajectories.from_episodes([[1.0, 3.0, 2.0, 21.0]], [[1, 0, 1]])
    seen = mg.FittedState.load(SAVED).transform(data).episodes[0].observations
    expected = [[0, 0, 0, 1], [1, 2, 1, 3.5], [0.5, -1, 0, 3.75]]
    assert seen[:3].tolist() == expected
    np.testing.assert_allclose(
        seen[3], [*(5 + np.arcsinh([5, 14])), 1, 5 + np.arcsinh(17.875)], 1e-6
    )


def test_saving_loses_nothing(tmp_path):
    mg.FittedState.load(SAVED).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(SAVED.read_text())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "needs an upgrade"),
        ("markov_gym state", "markov_gym runs", "it holds markov_gym runs"),
        ('"scale": [2.0]', '"scale": [2.0, 1.0]', "damaged"),
        ('"scale": [2.0]', '"scale": [null]', "not finite"),
        ('"weights"', "", "Cannot open"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(SAVED.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        mg.FittedState.load(tmp_path / "bad.json")


def test_other_variables_are_refused():
    state = mg.FittedState.load(SAVED)
    with pytest.raises(ValueError, match="as one of 2 categories, not a number"):
        state.transform(mg.Trajectories.from_episodes([[1.0, 3.0]], [[0.5]]))
    with pytest.raises(ValueError, match=r"1 observation variable\(s\), not 2"):
        state.transform(mg.Trajectories.from_episodes([np.zeros((2, 2))], [[1]]))
