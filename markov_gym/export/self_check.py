"""Run a new graph under onnxruntime beside the wrapper's own code, on made-up episodes.

The environment is never touched, since it may be a real machine or in the middle of training.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
import onnxruntime
from gymnasium import spaces

from markov_gym.export import assembly
from markov_gym.export.builder import IS_FIRST, MEMORY, NEXT_MEMORY
from markov_gym.export.normalizers import normalized_observation, normalized_reward
from markov_gym.export.pipeline import Pipeline
from markov_gym.export.stacks import Parts
from markov_gym.history.codec import Leaf
from markov_gym.history.live.dict_stack import DictStack
from markov_gym.history.live.flat_stack import FlatStack
from markov_gym.history.live.image_stack import ImageStack, JoinedImages
from markov_gym.history.live.stack import Stack
from markov_gym.history.live.tracker import Tracker
from markov_gym.state.stack import StateStack
from markov_gym.support.errors import InputError

if TYPE_CHECKING:
    from markov_gym.sb3.network import PolicyNetwork

# In a batch of three, one episode outlasts the window by EXTRA_STEPS and two restart this often.
RESTART_PERIODS = (np.inf, 7, 2)
EXTRA_STEPS = 32
# Relative and absolute. Two runtimes add up a float32 network's terms in different orders.
TOLERANCE = 1e-3
# Where two discrete actions are nearly tied, that rounding can pick either.
MOST_FLIPPED_SHARE = 0.02
# Bounds wider than this are taken for "no bound".
WIDEST_RANGE = 1e6


def check_graph(graph: bytes, pipeline: Pipeline, network: "PolicyNetwork | None") -> None:
    """Raise ``InputError`` unless the graph gives the wrapper's features and the model's action."""
    session = _session(graph)
    output_names = [port.name for port in session.get_outputs()]
    feature_ports = assembly.ports(assembly.FEATURES, pipeline.stack.space)
    trackers = [Tracker(deepcopy(pipeline.stack)) for _ in RESTART_PERIODS]
    # A first step must ignore the memory, whatever it holds.
    memory_size = session.get_inputs()[-1].shape[1]
    memory = np.full((len(trackers), memory_size), np.nan, dtype=np.float32)
    flips = []
    for inputs in _made_up_steps(pipeline):
        results = session.run(output_names, {**inputs, MEMORY: memory})
        outputs = dict(zip(output_names, results, strict=True))
        memory = outputs[NEXT_MEMORY]
        for row, tracker in enumerate(trackers):
            expected = _tracked(tracker, pipeline, inputs, row)
            for name, leaf in feature_ports.items():
                _require_close(name, outputs[name][row], leaf.pick(expected), "the wrapper")
            if network is not None:
                features = _row(feature_ports, outputs, row)
                shown = _nested(normalized_observation(pipeline.after, features))
                flips.append(_is_flipped(outputs[assembly.ACTION][row], shown, network))
    if flips and np.mean(flips) > MOST_FLIPPED_SHARE:
        raise _mismatch(assembly.ACTION, f"{network}", f"on {np.mean(flips):.0%} of the steps")


def _session(graph: bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


def _made_up_steps(pipeline: Pipeline) -> Iterator[dict[str, np.ndarray]]:
    """A batch of inputs for each step, all but the memory."""
    rng = np.random.default_rng(0)
    leaves = assembly.ports(assembly.OBSERVATION, pipeline.observation_space)
    if pipeline.stack.uses_actions:
        leaves |= assembly.ports(assembly.PREVIOUS_ACTION, pipeline.action_space)
    for step in range(_span(pipeline.stack) + EXTRA_STEPS):
        inputs = {name: _random_batch(leaf, rng) for name, leaf in leaves.items()}
        inputs[IS_FIRST] = step % np.array(RESTART_PERIODS) == 0
        if pipeline.stack.uses_rewards:
            rewards = rng.normal(size=len(RESTART_PERIODS))
            inputs[assembly.PREVIOUS_REWARD] = rewards.astype(np.float32)
        yield inputs


def _span(stack: Stack) -> int:
    """The steps that it takes to fill the window."""
    if isinstance(stack, FlatStack):
        return stack.layout.k
    if isinstance(stack, StateStack):
        return _span(stack.flat)
    if isinstance(stack, DictStack):
        return max([_span(stack.flat), *map(_span, stack.images.values())])
    if isinstance(stack, JoinedImages):
        return max(map(_span, stack.stacks))
    assert isinstance(stack, ImageStack)
    return stack.k * stack.stride


def _random_batch(leaf: Leaf, rng: np.random.Generator) -> np.ndarray:
    shape = (len(RESTART_PERIODS), *leaf.shape)
    space = leaf.space
    if isinstance(space, spaces.Box):
        low = space.low.astype(float)
        high = space.high.astype(float)
        is_bounded = high / 2 - low / 2 < WIDEST_RANGE / 2
        spread_out = rng.uniform(np.where(is_bounded, low, 0), np.where(is_bounded, high, 0), shape)
        values = np.where(is_bounded, spread_out, rng.normal(size=shape).clip(low, high))
    elif leaf.counts is not None:
        values = rng.integers(leaf.counts, size=(shape[0], leaf.size)) + leaf.starts
    else:
        values = rng.integers(2, size=shape)
    return values.reshape(shape).astype(space.dtype)


def _tracked(tracker: Tracker, pipeline: Pipeline, inputs: Mapping[str, Any], row: int) -> Any:
    """The wrapper's features for one row of the batch."""
    observed = _row(assembly.ports(assembly.OBSERVATION, pipeline.observation_space), inputs, row)
    observation = _nested(normalized_observation(pipeline.before, observed))
    if inputs[IS_FIRST][row]:
        return tracker.reset(observation)
    action = None
    reward = None
    if pipeline.stack.uses_actions:
        leaves = assembly.ports(assembly.PREVIOUS_ACTION, pipeline.action_space)
        action = _nested(_row(leaves, inputs, row))
    if pipeline.stack.uses_rewards:
        reward = normalized_reward(pipeline.before, inputs[assembly.PREVIOUS_REWARD][row])
    return tracker.step(observation, action, reward)


def _row(leaves: Mapping[str, Leaf], batches: Mapping[str, np.ndarray], row: int) -> Parts:
    return {leaf.path: batches[name][row] for name, leaf in leaves.items()}


def _nested(parts: Parts) -> Any:
    """The value that has these parts, with a dict in the place of each Dict or Tuple."""
    if () in parts:
        return parts[()]
    keys = dict.fromkeys(path[0] for path in parts)
    return {
        key: _nested({path[1:]: part for path, part in parts.items() if path[0] == key})
        for key in keys
    }


def _is_flipped(action: np.ndarray, shown: Any, network: "PolicyNetwork") -> bool:
    """Whether a discrete action is not the model's. A continuous one must be close to it."""
    expected = network.predict(shown)
    space = network.action_space
    if not isinstance(space, spaces.Box):
        return not np.array_equal(action, expected)
    width = np.maximum(space.high - space.low, 1)
    _require_close(assembly.ACTION, action / width, expected / width, f"{network}")
    return False


def _require_close(name: str, found: Sequence[float], expected: Any, reference: str) -> None:
    if not np.allclose(found, expected, rtol=TOLERANCE, atol=TOLERANCE):
        gap = np.abs(np.asarray(found, dtype=float) - expected).max()
        raise _mismatch(name, reference, f"by {gap:.3g}")


def _mismatch(name: str, reference: str, how_much: str) -> InputError:
    return InputError(
        f"The graph's {name} differs from that of {reference} {how_much}, so no file was written. "
        "A network whose code branches on its input, or draws random numbers, cannot be exported. "
        "env.tracker() gives the same features in Python."
    )
