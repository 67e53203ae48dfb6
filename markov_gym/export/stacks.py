"""One step of each live stack, written into a graph."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markov_gym.export.builder import OnnxGraph
from markov_gym.export.tensor import OnnxTensor
from markov_gym.history.codec import Leaf
from markov_gym.history.live.dict_stack import DictStack
from markov_gym.history.live.flat_stack import FlatStack, SpacedStack
from markov_gym.history.live.frames import ConvertedFrames, DepthScale, Frames
from markov_gym.history.live.image_stack import ImageStack, JoinedImages
from markov_gym.history.live.reading import Reading
from markov_gym.history.live.stack import Stack
from markov_gym.history.picture_shapes import channels_first, planes_shape
from markov_gym.history.variables import vector_bounds
from markov_gym.state.stack import StateStack

# The arrays of a value, by the keys that lead to each. A plain array has the path ().
Parts = dict[tuple[Any, ...], Any]


@dataclass(frozen=True)
class StepInputs:
    """What a stack is given. The action is empty and the reward None, unless it uses them."""

    observation: Parts
    action: Parts
    reward: OnnxTensor | None


def stack_step(graph: OnnxGraph, stack: Stack, inputs: StepInputs) -> Parts:
    """What ``stack.reset`` returns at a first step, and ``stack.push`` at any other."""
    if isinstance(stack, DictStack):
        window = _window(graph, stack.flat, inputs)
        entries = {key: window[columns] for key, columns in stack.columns.items()}
        entries |= {key: _frames(graph, image, inputs) for key, image in stack.images.items()}
        return {(key,): entries[key] for key in stack.space.spaces}
    return {(): _array_step(graph, stack, inputs)}


def _array_step(graph: OnnxGraph, stack: Stack, inputs: StepInputs) -> Any:
    if isinstance(stack, StateStack):
        features: Any = stack.state.export(graph, _window(graph, stack.flat, inputs))
        return features.rounded_to(np.float32)
    if isinstance(stack, SpacedStack):
        return _window(graph, stack, inputs)[stack.columns]
    if isinstance(stack, FlatStack):
        return _window(graph, stack, inputs)
    if isinstance(stack, JoinedImages):
        return graph.concatenate([_frames(graph, image, inputs) for image in stack.stacks])
    assert isinstance(stack, ImageStack)
    return _frames(graph, stack, inputs)


def _window(graph: OnnxGraph, stack: FlatStack, inputs: StepInputs) -> OnnxTensor:
    """The unbroken window. All of it but the oldest step is remembered."""
    layout = stack.layout
    assert stack.observed is not None and stack.acted is not None
    observed = _vector(graph, stack.observed, inputs.observation)
    if layout.k == 1:
        return observed
    between = [graph.empty((0,))]
    if stack.uses_actions:
        acted = _vector(graph, stack.acted, inputs.action)
        between.append(acted.clip(*vector_bounds(layout.action_variables)))
    if inputs.reward is not None:
        between.append(inputs.reward.rounded_to(np.float32).reshape(1))
    led_here = graph.where(graph.is_first, 0.0, graph.concatenate(between))
    padding = observed if layout.padding == "reset" else graph.constant(np.zeros(observed.shape))
    blank_step = graph.concatenate([np.zeros(led_here.shape), padding])
    older = graph.recall(
        graph.concatenate([padding, *[blank_step] * (layout.k - 2)]), is_float32=True
    )
    window = graph.concatenate([older, led_here, observed])
    graph.remember(older, window[layout.stride :])
    return window


def _vector(graph: OnnxGraph, reading: Reading, parts: Mapping[Any, OnnxTensor]) -> OnnxTensor:
    """An observation or action as its writer writes it: float32, one-hot, in the fitted order."""
    pieces = [_encoded(graph, leaf, parts[leaf.path]) for leaf, _ in reading.parts if leaf.size]
    vector = graph.concatenate([np.zeros(0), *pieces])
    return vector if reading.columns is None else vector[reading.columns]


def _encoded(graph: OnnxGraph, leaf: Leaf, values: OnnxTensor) -> OnnxTensor:
    values = values.reshape(leaf.size)
    if leaf.counts is None:
        return values.rounded_to(np.float32)
    owners = np.repeat(np.arange(leaf.size), leaf.counts)
    categories = np.concatenate([np.arange(count) for count in leaf.counts]) + leaf.starts[owners]
    return graph.equal(values[owners], categories)


def _frames(graph: OnnxGraph, stack: ImageStack, inputs: StepInputs) -> OnnxTensor:
    """The stacked picture. Every frame back to the oldest is remembered, along a new first axis."""
    frame = _frame(graph, stack.frames, inputs.observation[stack.frames.leaf.path])
    n_older = (stack.k - 1) * stack.stride
    if not n_older:
        return frame
    newest = frame.reshape(1, *frame.shape)
    is_kept = np.full((n_older, 1, 1, 1), 1.0 if stack.padding == "reset" else 0.0)
    older = graph.recall(newest * is_kept, is_float32=True)
    frames = graph.concatenate([older, newest])
    graph.remember(older, frames.take(np.arange(1, n_older + 1), 0))
    shown = frames.take(np.arange(0, n_older + 1, stack.stride), 0)
    if stack.frames.axis == 2:
        shown = shown.transpose(1, 2, 0, 3)
    return shown.reshape(*stack.space.shape)


def _frame(graph: OnnxGraph, frames: Frames, picture: OnnxTensor) -> OnnxTensor:
    if not isinstance(frames, ConvertedFrames):
        return picture.reshape(*frames.low.shape)
    shape = frames.leaf.shape
    levels = _levels(graph, frames, picture)
    if not channels_first(shape):
        levels = levels.reshape(-1, *shape[-3:]).transpose(0, 3, 1, 2)
    return levels.reshape(*planes_shape(shape)).take(frames.rows, 1).take(frames.columns, 2)


def _levels(graph: OnnxGraph, frames: ConvertedFrames, picture: OnnxTensor) -> OnnxTensor:
    """The picture from 0 to 255. Each step rounds as NumPy's does, or a level could differ."""
    scale = frames.scale
    if scale is None:
        return picture
    dtype = np.result_type(frames.leaf.space.dtype, np.float32)
    if isinstance(scale, DepthScale):
        distance = graph.maximum((picture - scale.low).rounded_to(dtype), 0.0)
        nearness = (255 / (distance + 1).rounded_to(dtype)).rounded_to(dtype)
        levels = (255.5 - nearness).rounded_to(dtype)
    else:
        levels = ((picture * scale.gain).rounded_to(dtype) + scale.shift).rounded_to(dtype)
    has_reading = graph.equal(picture, picture)
    return graph.where(has_reading, graph.apply("floor", levels.clip(0.0, 255.0)), 0.0)
