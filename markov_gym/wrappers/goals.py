"""Goal environments under a window: rewards are computed from the newest goals alone."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.variables import vector_size
from markov_gym.support.errors import InputError

GOAL_KEYS = ("achieved_goal", "desired_goal")
GOAL_METHODS = ("compute_reward", "compute_terminated", "compute_truncated")


class StackedGoals:
    """Turns the goal entries of ``output="dict"`` back into what the environment understands."""

    def __init__(self, inner: spaces.Dict, stacked: spaces.Dict, converted: bool) -> None:
        self._leaves = {key: Leaf(inner[key], (), key) for key in GOAL_KEYS}
        self._shapes = {key: stacked[key].shape or () for key in GOAL_KEYS}
        self._widths = {
            key: vector_size(tuple(leaf.variables())) for key, leaf in self._leaves.items()
        }
        self._converted = converted

    @property
    def have_history(self) -> bool:
        return any(np.prod(self._shapes[key]) > self._widths[key] for key in GOAL_KEYS)

    def call(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """``method(achieved_goal, desired_goal, ...)``, for single goals or for batches."""
        goals = [self._newest(key, value) for key, value in zip(GOAL_KEYS, args, strict=False)]
        named: Mapping[str, Any] = {
            key: self._newest(key, value) if key in GOAL_KEYS else value
            for key, value in kwargs.items()
        }
        return method(*goals, *args[2:], **named)

    def _newest(self, key: str, value: Any) -> np.ndarray:
        leaf = self._leaves[key]
        shape = self._shapes[key]
        stack = np.asarray(value)
        if stack.shape[-len(shape) :] != shape:
            return value  # already a plain goal, such as one from the environment itself
        batch = stack.shape[: -len(shape)]
        if len(shape) > 1:
            return self._newest_frame(leaf, stack).reshape(*batch, *leaf.shape)
        newest = stack[..., -self._widths[key] :]
        if leaf.counts is not None:
            blocks = np.split(newest, np.cumsum(leaf.counts)[:-1], axis=-1)
            newest = np.stack([block.argmax(-1) for block in blocks], axis=-1) + leaf.starts
        return newest.astype(leaf.space.dtype).reshape((*batch, *leaf.shape))

    def _newest_frame(self, leaf: Leaf, stack: np.ndarray) -> np.ndarray:
        if self._converted:
            raise InputError(
                f"The picture {leaf.name!r} was converted, so no reward can be computed from it. "
                "Pass convert_images=False."
            )
        if len(leaf.shape) == 2:
            return stack[..., -1, :, :]
        # The frames lie along the first axis or the last. On the other one, the slice keeps all.
        return stack[..., -leaf.shape[0] :, :, -leaf.shape[2] :]
