"""One verdict, whatever the matrix kernel and however the data was rounded."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import markov_gym as mg

# On these glucose seeds, Gram matrices summed in float32 gave p-values as small as 1e-56.
PROGRAM = """
import json, markov_gym as mg
from threadpoolctl import threadpool_info
glucose = [mg.collect("markov_gym/Glucose-v0", episodes=10, seed=s) for s in (139, 268)]
tests = [mg.markov_test(data, 4, seed) for data, seed in zip(glucose, (139, 268))]
tests.append(mg.markov_test(mg.collect("Acrobot-v1", 2500)))
tiger = mg.collect("markov_gym/Tiger-v0", episodes=20)
tests.append(mg.markov_test(tiger, 6, method="forest", forest_options={"n_trees": 10}))
kernel = next(info for info in threadpool_info() if info["user_api"] == "blas")["architecture"]
print(json.dumps([kernel, [test.pvalue for test in tests]]))
"""


def run_with(**variables):
    own = {name: value for name, value in os.environ.items() if name != "OPENBLAS_CORETYPE"}
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], env=own | variables))


def test_pvalues_agree_across_kernels():
    kernels = {info.get("architecture") for info in threadpool_info()}
    if not kernels & {"SkylakeX", "Cooperlake", "SapphireRapids", "Haswell", "Zen"}:
        pytest.skip("needs OpenBLAS on a processor that runs more than one of its kernels")
    (native, ours), (older, theirs) = run_with(), run_with(OPENBLAS_CORETYPE="Sandybridge")
    assert native != older
    assert ours == pytest.approx(theirs, abs=0.02)
    assert min(ours[:3]) > 0.001


@pytest.mark.parametrize(
    ("env_id", "order"),
    [("markov_gym/Glucose-v0", 4), ("markov_gym/PositionOnlyPendulum-v0", 2), ("CartPole-v1", 1)],
)
def test_a_rounding_sized_change_leaves_the_pvalue(env_id, order):
    data, rng = mg.collect(env_id, 4000, seed=43), np.random.default_rng(0)
    episodes = tuple(
        replace(e, observations=e.observations * (1 + 1e-7 * rng.normal(size=e.observations.shape)))
        for e in data
    )
    before, after = (mg.markov_test(d, order) for d in (data, replace(data, episodes=episodes)))
    assert after.pvalue == pytest.approx(before.pvalue, abs=0.02)
    assert after.statistic == pytest.approx(before.statistic, rel=0.05)
