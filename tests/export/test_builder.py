"""Each operation of the graph protocol gives what NumPy's does."""

import numpy as np
import pytest

from tests.export.graphs import run_steps

RNG = np.random.default_rng(0)
WINDOWS = RNG.normal(size=(3, 6))
MATRIX = RNG.normal(size=(4, 6))


class NumpyGraph:
    concatenate = staticmethod(np.concatenate)
    where = staticmethod(np.where)
    maximum = staticmethod(np.maximum)
    minimum = staticmethod(np.minimum)
    equal = staticmethod(np.equal)
    solve = staticmethod(np.linalg.solve)
    constant = staticmethod(np.asarray)

    def apply(self, function, values):
        return getattr(np, function)(values)

    def one_hot(self, index, size):
        return np.asarray(index)[..., None] == np.arange(size)


STEPS = {
    "arithmetic": lambda g, w: -(2 - w) * (w + 1) / 3 + 1 / w - MATRIX * w**2,
    "comparisons": lambda g, w: 1.0 * (w < 0) + 2.0 * (w >= w[0]) + 4.0 * (w <= MATRIX),
    "indices": lambda g, w: w.reshape(2, -1)[::-1, [2, 0]] + w[1:3, None] + w[-1],
    "transpose": lambda g, w: (MATRIX * w).reshape(2, 2, 6).transpose(2, 0, 1).transpose(),
    "reductions": lambda g, w: (MATRIX * w).sum(0) + (MATRIX * w).max(-1).sum() + w.argmax(),
    "products": lambda g, w: MATRIX @ w + w @ MATRIX.T + w @ w + (MATRIX * w) @ w,
    "stacked products": lambda g, w: MATRIX.reshape(4, 3, 2) @ w.reshape(2, 3),
    "empty": lambda g, w: g.concatenate([w[:0], np.ones(2), MATRIX[:, :0] @ w[:0] + w[:0].sum()]),
    "choices": lambda g, w: g.where(w > 0, g.maximum(w, MATRIX), g.minimum(-1.0, w)).clip(-2, 1),
    "one hot": lambda g, w: g.one_hot(g.apply("rint", 2 * w), 3) * 1.0 + g.equal(w, w[0])[:3],
    "constant": lambda g, w: g.constant(MATRIX)[1],
    "solve": lambda g, w: g.solve(w[:, None] * w + np.eye(6), w + 1),
    "solve many": lambda g, w: g.solve(w[:, None] * w + np.eye(6), MATRIX.T * w[0]),
    **{
        name: lambda g, w, name=name: g.apply(name, 9 * w)
        for name in ("abs", "arcsinh", "cos", "exp", "floor", "rint", "sign", "sin", "tanh")
    },
    "log and sqrt": lambda g, w: g.apply("log", g.apply("sqrt", w * w)),
}


@pytest.mark.parametrize("name", STEPS)
def test_an_operation_equals_numpys(name):
    expected = np.array([STEPS[name](NumpyGraph(), window) for window in WINDOWS])
    np.testing.assert_allclose(run_steps(STEPS[name], WINDOWS), expected, rtol=1e-9, strict=True)


def test_a_long_sum_keeps_more_digits_than_its_float32_memory():
    def running_sum(graph, window):
        old = graph.recall(np.full(2, 1e6))
        graph.remember(old, old + window)
        return old + window

    windows = RNG.normal(size=(500, 2))
    np.testing.assert_allclose(run_steps(running_sum, windows), 1e6 + windows.cumsum(0), rtol=1e-12)
