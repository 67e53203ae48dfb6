"""Seeds: separate streams from one seed, and the global generators of Stable-Baselines3."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np


def two_seeds(seed: int | None) -> tuple[int, int]:
    """Seeds of two independent streams. They fit in 31 bits, as some simulators need."""
    first, second = np.random.SeedSequence(seed).generate_state(2) >> 1
    return int(first), int(second)


@contextmanager
def global_seeds(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and PyTorch's own generators, and put them back afterwards."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        torch = sys.modules.get("torch")
        if torch is not None:
            restore.enter_context(torch.random.fork_rng(devices=[]))
            torch.default_generator.manual_seed(seed)
        yield
