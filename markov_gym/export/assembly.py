"""Lay out the graph's inputs and outputs, and join the memory to the policy."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from markov_gym.export.builder import OPSET, OnnxGraph
from markov_gym.export.normalizers import normalized_observation, normalized_reward
from markov_gym.export.pipeline import Pipeline
from markov_gym.export.stacks import Parts, StepInputs, stack_step
from markov_gym.history.codec import Leaf, is_text, leaves_with_text
from markov_gym.support.errors import InputError

if TYPE_CHECKING:
    from markov_gym.sb3.network import PolicyNetwork

OBSERVATION = "observation"
PREVIOUS_ACTION = "previous_action"
PREVIOUS_REWARD = "previous_reward"
FEATURES = "features"
NORMALIZED_FEATURES = "normalized_features"
ACTION = "action"

# Of the names, shapes and meanings of the inputs and outputs.
FORMAT_VERSION = 1


def ports(stem: str, space: spaces.Space) -> dict[str, Leaf]:
    """The graph's name for each array of ``space``, such as ``observation/arm/joints``."""
    leaves = [leaf for leaf in leaves_with_text(space, stem) if not is_text(leaf.space)]
    named: dict[str, Leaf] = {}
    for leaf in leaves:
        name = "/".join([stem, *map(str, leaf.path)])
        if name in named:
            raise InputError(f"Two parts of {space} would both be named {name!r}. Rename one.")
        if leaf.size:
            named[name] = leaf
    return named


def assemble(pipeline: Pipeline, network: "PolicyNetwork | None") -> bytes:
    """The contents of the ONNX file."""
    graph = OnnxGraph()
    stack = pipeline.stack
    features = stack_step(graph, stack, _step_inputs(graph, pipeline))
    for name, leaf in ports(FEATURES, stack.space).items():
        graph.output(name, features[leaf.path], leaf.space.dtype)
    graph.close_memory()
    shown = normalized_observation(pipeline.after, features)
    if network is not None:
        graph.output(ACTION, _action(graph, network, shown), pipeline.action_space.dtype)
    else:
        for name, leaf in ports(NORMALIZED_FEATURES, stack.space).items():
            if shown[leaf.path] is not features[leaf.path]:
                graph.output(name, shown[leaf.path], np.float32)
    metadata = {"format_version": str(FORMAT_VERSION), "feature_names": json.dumps(stack.names)}
    return graph.serialized(metadata)


def _step_inputs(graph: OnnxGraph, pipeline: Pipeline) -> StepInputs:
    observation = _inputs(graph, OBSERVATION, pipeline.observation_space)
    action = {}
    reward = None
    if pipeline.stack.uses_actions:
        action = _inputs(graph, PREVIOUS_ACTION, pipeline.action_space)
    if pipeline.stack.uses_rewards:
        reward = normalized_reward(pipeline.before, graph.input(PREVIOUS_REWARD, (), np.float32))
    return StepInputs(normalized_observation(pipeline.before, observation), action, reward)


def _inputs(graph: OnnxGraph, stem: str, space: spaces.Space) -> Parts:
    return {
        leaf.path: graph.input(name, leaf.shape, leaf.space.dtype)
        for name, leaf in ports(stem, space).items()
    }


def _action(graph: OnnxGraph, network: "PolicyNetwork", shown: Parts) -> Any:
    inputs = {}
    for name, (path, shape) in zip(network.input_names, network.input_shapes.items(), strict=True):
        is_transposed = shown[path].shape != shape  # Stable-Baselines3 puts the channels first
        inputs[name] = shown[path].transpose(2, 0, 1) if is_transposed else shown[path]
    space = network.action_space
    action = graph.embed(network.to_onnx(OPSET), inputs, space.shape or ())
    if not isinstance(space, spaces.Box):
        return action
    if network.squashes_actions:
        return space.low + 0.5 * (action + 1.0) * (space.high - space.low)
    return action.clip(space.low, space.high)
