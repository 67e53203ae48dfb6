"""The network of a trained model, as an ONNX graph of its deterministic action."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from inspect import signature
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy

from markov_gym.support.errors import InputError

# A policy whose _predict takes one of these needs more than the observation.
_EXTRA_INPUTS = {
    "lstm_states": "keeps a recurrent state of its own",
    "action_masks": "needs action masks",
}


class PolicyNetwork:
    """What the export needs of a model.

    Attributes:
        input_shapes: The shape of each input, by the keys that lead to it.
        input_names: What :meth:`to_onnx` calls each of them.
        squashes_actions: Whether the network's actions lie in [-1, 1], to be rescaled.
        was_normalized: Whether the model's environment normalises observations.
        may_have_been_normalized: Whether a loaded model shows that it trained under a VecNormalize,
            which may have scaled only the rewards.
    """

    def __init__(self, model: BaseAlgorithm) -> None:
        self._model = model
        for name, reason in _EXTRA_INPUTS.items():
            if name in signature(model.policy._predict).parameters:
                raise InputError(
                    f"{self} {reason}, which the graph cannot express. Leave model out to export "
                    "the memory alone."
                )
        self.input_shapes = _shapes(model.observation_space)
        self.input_names = [f"input_{i}" for i in range(len(self.input_shapes))]
        self.action_space = model.action_space
        self.squashes_actions = model.policy.squash_output
        normalizer = model.get_vec_normalize_env()
        self.was_normalized = normalizer is not None and normalizer.norm_obs
        # A saved model keeps no normaliser. An on-policy one has a raw observation only if there
        # was one, while an off-policy one always has.
        has_raw_observation = model._last_original_obs is not None
        is_on_policy = isinstance(model, OnPolicyAlgorithm)
        self.may_have_been_normalized = normalizer is None and is_on_policy and has_raw_observation

    def __str__(self) -> str:
        return type(self._model).__name__

    def check_spaces(self, observed: spaces.Space, acted: spaces.Space) -> None:
        """Raise ``InputError`` unless the model could have trained on these spaces."""
        given = _shapes(observed)
        fits = given.keys() == self.input_shapes.keys() and all(
            self.input_shapes[path] in (shape, _channels_first(shape))
            for path, shape in given.items()
        )
        if not fits or acted != self.action_space:
            raise InputError(
                f"{self} observes {self._model.observation_space} and acts in {self.action_space}, "
                f"but env gives {observed} and takes {acted}. Pass the environment that it "
                "trained on."
            )

    def predict(self, observation: Any) -> np.ndarray:
        with _evaluating(self._model.policy):
            return self._model.predict(observation, deterministic=True)[0]

    def to_onnx(self, opset: int) -> bytes:
        """A graph from float32 batches of the inputs to the actions, not yet clipped or scaled."""
        policy = self._model.policy
        module = _DeterministicAction(policy, list(self.input_shapes))
        # A batch of one would let the trace take the batch's length for a constant.
        examples = [
            torch.zeros(2, *shape).to(policy.device) for shape in self.input_shapes.values()
        ]
        file: Any = io.BytesIO()
        try:
            # The tracing exporter needs no further package, and takes a fraction of a second.
            with _evaluating(policy), warnings.catch_warnings(action="ignore"):
                torch.onnx.export(
                    module.eval(),
                    tuple(examples),
                    file,
                    input_names=self.input_names,
                    dynamic_axes={name: {0: "batch"} for name in self.input_names},
                    opset_version=opset,
                    dynamo=False,
                )
        except RuntimeError as error:
            reason = str(error).splitlines()[0]
            raise InputError(
                f"PyTorch cannot export the {type(policy).__name__} of {self}: {reason} Leave "
                "model out to export the memory alone."
            ) from error
        return file.getvalue()


class _DeterministicAction(torch.nn.Module):
    def __init__(self, policy: BasePolicy, paths: Sequence[tuple[str, ...]]) -> None:
        super().__init__()
        self.policy = policy
        self.paths = paths

    def forward(self, *parts: torch.Tensor) -> torch.Tensor:
        if self.paths == [()]:
            return self.policy._predict(parts[0], deterministic=True)
        by_key = {key: part for (key,), part in zip(self.paths, parts, strict=True)}
        return self.policy._predict(by_key, deterministic=True)


@contextmanager
def _evaluating(policy: BasePolicy) -> Iterator[None]:
    """Switch dropout and batch statistics off for a while, as ``predict`` does for good."""
    modes = {module: module.training for module in policy.modules()}
    policy.set_training_mode(False)
    try:
        yield
    finally:
        for module, was_training in modes.items():
            module.training = was_training


def _shapes(space: spaces.Space) -> dict[tuple[str, ...], tuple[int, ...]]:
    if isinstance(space, spaces.Dict):
        return {(key,): part.shape or () for key, part in space.items()}
    return {(): space.shape or ()}


def _channels_first(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (shape[2], shape[0], shape[1]) if len(shape) == 3 else shape
