"""A model trained with release 0.1.0 still meets the very numbers that it was trained on."""

import numpy as np
import pytest

from tests.release import probes

WINDOWS, SPECS = probes.stored("windows.json"), probes.stored("specs.json")


@pytest.mark.filterwarnings("ignore::UserWarning")  # a shape may earn a warning, but it stays
@pytest.mark.parametrize("case", WINDOWS)
def test_flat_and_dict_windows(case):
    assert probes.played_windows(case) == WINDOWS[case]


@pytest.mark.parametrize("name", SPECS)
def test_a_saved_spec_rebuilds_the_same_environment(name):
    seen = probes.played_spec(SPECS[name]["spec"])
    np.testing.assert_allclose(seen, SPECS[name]["seen"], rtol=1e-5, atol=1e-6)
