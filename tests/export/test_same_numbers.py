"""The wrapper, its tracker, the graph and the offline functions give the same numbers."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

import markov_gym as mg
from tests.export.graphs import N_STEPS, Player, Shadow, assert_all_agree
from tests.space_strategies import any_space
from tests.toy_envs import SamplingEnv

PADDINGS = st.sampled_from(["reset", "zero"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("graphs") / "memory.onnx"


@settings(max_examples=25)
@given(any_space, any_space, st.integers(1, 3), PADDINGS, st.booleans(), st.booleans(), st.data())
def test_windows(path, observed, acted, stride, padding, actions, rewards, draws):
    bare = SamplingEnv(observed, acted)
    names = st.sampled_from([v.name for v in mg.collect(bare, 2).observation_variables])
    counted = st.sampled_from(["past_actions", "past_rewards"] if actions else ["past_rewards"])
    k = draws.draw(st.integers(1, 4) | st.dictionaries(names, st.integers(1, 4)))
    if isinstance(k, dict):
        k |= draws.draw(st.dictionaries(counted, st.integers(0, 3)))
    options = {"stride": stride, "padding": padding}
    options |= {"include_actions": actions, "include_rewards": rewards}
    env = mg.HistoryStackWrapper(bare, k, **options)
    assert_all_agree(env, lambda data: mg.stack_history(data, k, **options), path)


STATE_TASKS = {
    "linear": ("markov_gym/PositionOnlyCartPole-v0", {"padding": "zero"}),
    "categories and rewards": ("markov_gym/Tiger-v0", {"include_rewards": True}),
}


@pytest.fixture(scope="module", params=STATE_TASKS)
def state_env(request):
    env_id, options = STATE_TASKS[request.param]
    return mg.HistoryStackWrapper(
        gym.make(env_id), 2, output="state", steps=1000, n_jobs=1, **options
    )


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), episode_length=st.integers(1, N_STEPS))
def test_fitted_states(path, state_env, seed, episode_length):
    state = state_env.fitted_state
    assert state.memory_size
    bare = gym.wrappers.TimeLimit(state_env.env, episode_length)
    env = mg.HistoryStackWrapper(bare, output="state", state=state)
    assert_all_agree(env, state.transform, path, tolerance=1e-5, seed=seed)


def test_a_state_from_a_log_is_exported_with_no_environment(path):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"speed": np.convolve(rng.normal(size=402), [1, 2, 1], "valid")})
    log["valve"] = rng.choice(["open", "shut"], 400)
    log["action"] = rng.choice([1, 2, 3], 400)
    data = mg.load(log)
    state = mg.fit_state(data, 2, n_jobs=1)
    assert state.memory_size
    mg.export_onnx(state, path)
    player = Player(path)
    first, *later = log.assign(valve=log.valve == "shut").to_dict("records")
    outputs = [player.reset(first), *map(player.step, later, log.action)]
    expected = state.transform(data).episodes[0].observations
    np.testing.assert_allclose([step["features"] for step in outputs], expected, atol=1e-5)


PICTURES = [
    spaces.Box(0, 255, (6, 7, 3), np.uint8),
    spaces.Box(0, 255, (2, 40, 36), np.uint8),
    spaces.Box(0, 255, (8, 8), np.uint8),
    spaces.Box(-1, 3, (16, 16), np.float32),
    spaces.Box(0, np.inf, (6, 6, 1), np.float32),
    spaces.Box(0, 1, (2, 6, 6, 2), np.float64),
    spaces.MultiBinary((6, 6, 2)),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=20)
@given(
    st.sampled_from(PICTURES),
    st.sampled_from([("image", False), ("dict", False), ("dict", True)]),
    st.integers(1, 3),
    st.integers(1, 2),
    PADDINGS,
)
def test_pictures(path, picture, output, k, stride, padding):
    observed = spaces.Dict({"camera.left": picture, "right": picture, "grip": spaces.Discrete(2)})
    bare = SamplingEnv(observed, spaces.Box(-1, 1, (2,)))
    options = {"output": output[0], "convert_images": output[1]}
    env = mg.HistoryStackWrapper(bare, k, stride=stride, padding=padding, **options)
    mg.export_onnx(env, path)
    shadow = Shadow(bare, [Player(path), env.tracker()])
    env.env = shadow
    env.action_space.seed(0)
    expected = [env.reset(seed=0)[0]]
    expected += [env.step(env.action_space.sample())[0] for _ in range(7)]
    for shown, played, tracked in zip(expected, *(seen[0] for seen in shadow.seen), strict=True):
        np.testing.assert_equal(tracked, shown)
        by_port = {"features": shown}
        if isinstance(shown, dict):
            by_port = {f"features/{key}": part for key, part in shown.items()}
        for name, part in by_port.items():
            np.testing.assert_array_equal(played[name], part, strict=True)
