"""Hypothesis strategies for every supported kind of space."""

import numpy as np
from gymnasium import spaces
from hypothesis import strategies as st

_starts = st.integers(-2, 2)
_boxes = st.builds(
    lambda low, shape, dtype: spaces.Box(low, low + 3, shape, dtype),
    st.sampled_from([-5, -1, 2]),
    st.sampled_from([(), (1,), (3,), (2, 2)]),
    st.sampled_from([np.float32, np.float64, np.int32]),
)
_leaves = st.one_of(
    _boxes,
    st.just(spaces.Box(-np.inf, np.inf, (2,), np.float64)),
    st.builds(spaces.Discrete, st.integers(2, 4), start=_starts),
    st.builds(lambda start: spaces.MultiDiscrete([2, 3], start=[start, 1]), _starts),
    st.just(spaces.MultiDiscrete([[2, 3], [4, 2]])),
    st.builds(spaces.MultiBinary, st.sampled_from([2, (2, 2)])),
)
any_space = st.recursive(
    _leaves,
    lambda parts: st.one_of(
        st.builds(spaces.Tuple, st.lists(parts, min_size=1, max_size=2)),
        st.builds(lambda b, a: spaces.Dict([("b", b), ("a", a)]), parts, parts),
    ),
    max_leaves=3,
)
