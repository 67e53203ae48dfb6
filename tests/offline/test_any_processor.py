"""One seed gives one policy and one value, whichever kernel OpenBLAS picks."""

import json
import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

PROGRAM = """
import json, warnings
import numpy as np, threadpoolctl, markov_gym as mg

warnings.simplefilter("ignore")
numbers = []
for name, order in [("Glucose", 3), ("PositionOnlyCartPole", 2), ("Tiger", 4)]:
    data = mg.collect(f"markov_gym/{name}-v0", steps=300, seed=0, policy="random")
    agent = mg.FQI(order, 0.7).fit(data)
    estimate = mg.FQE(agent, n_resamples=1).fit(data)
    windows = np.vstack(agent.windows(data))[:50]
    numbers += [*agent.q_values(windows).ravel(), *estimate.value(windows), estimate.coverage_]
kernels = [pool.get("architecture") for pool in threadpoolctl.threadpool_info()]
print(json.dumps([sorted(filter(None, kernels)), numbers]))
"""


def run(**variables):
    environment = {k: v for k, v in os.environ.items() if k != "OPENBLAS_CORETYPE"} | variables
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 kernel")
def test_values_agree_across_kernels():
    with ThreadPoolExecutor() as pool:
        own_run = pool.submit(run)
        old_kernel, old = run(OPENBLAS_CORETYPE="Nehalem")
    own_kernel, own = own_run.result()
    if own_kernel == old_kernel:
        pytest.skip("this BLAS has one kernel")
    np.testing.assert_allclose(own, old, rtol=1e-5, atol=1e-6)
