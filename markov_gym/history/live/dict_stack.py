"""The live window of one environment, as a Dict that keeps images as images."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.live.flat_stack import FlatStack
from markov_gym.history.live.image_stack import ImageStack
from markov_gym.history.options import ACTIONS_KEY, REWARDS_KEY
from markov_gym.history.spacing import SpacedWindow
from markov_gym.history.variables import vector_size
from markov_gym.support.errors import InputError


class DictStack:
    """One entry for each part of the observation, and one each for past actions and rewards.

    Attributes:
        flat: The unbroken window of all that is not an image.
        columns: For each entry that is not an image, its columns in that window.
        images: The stack of each other entry.
    """

    def __init__(
        self,
        window: SpacedWindow,
        vector_leaves: Sequence[Leaf],
        action_leaves: Sequence[Leaf],
        images: Sequence[ImageStack],
    ) -> None:
        self._window = window
        self.flat = FlatStack(window.dense, vector_leaves, action_leaves)
        self.uses_actions = self.flat.uses_actions
        self.uses_rewards = self.flat.uses_rewards
        columns = _columns_by_key(window, vector_leaves)
        keyed_images = [(_key(image.frames.leaf), image) for image in images]
        _check_distinct([key for key, _ in (*columns, *keyed_images)])
        self.columns = dict(columns)
        self.images = dict(keyed_images)
        whole = self.flat.space
        self.space = spaces.Dict(
            {key: spaces.Box(whole.low[part], whole.high[part]) for key, part in columns}
            | {key: image.space for key, image in keyed_images}
        )

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        by_column = dict(zip(self._window.columns, self._window.names(), strict=True))
        vectors = {key: tuple(by_column[i] for i in part) for key, part in self.columns.items()}
        return vectors | {key: image.names for key, image in self.images.items()}

    def reset(self, observation: Any) -> dict[str, np.ndarray]:
        for image in self.images.values():
            image.reset(observation)
        self.flat.reset(observation)
        return self.current()

    def record_action(self, action: Any) -> None:
        self.flat.record_action(action)

    def push(self, observation: Any, reward: Any) -> dict[str, np.ndarray]:
        window = self.flat.push(observation, reward)
        entries = {}
        for key, part in self.columns.items():
            entries[key] = window[part]
        for key, image in self.images.items():
            entries[key] = image.push(observation)
        return entries

    def current(self) -> dict[str, np.ndarray]:
        window = self.flat.current()
        vectors = {key: window[part] for key, part in self.columns.items()}
        return vectors | {key: image.current() for key, image in self.images.items()}


def _columns_by_key(window: SpacedWindow, leaves: Sequence[Leaf]) -> list[tuple[str, np.ndarray]]:
    layout = window.dense
    widths = [(ACTIONS_KEY, layout.action_size), (REWARDS_KEY, layout.reward_size)]
    widths += [(_key(leaf), vector_size(tuple(leaf.variables()))) for leaf in leaves]
    columns = []
    offset = 0
    for key, width in widths:
        if width:
            columns.append((key, window.part(offset, offset + width)))
        offset += width
    return [(key, part) for key, part in columns if len(part)]


def _check_distinct(keys: list[str]) -> None:
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(
                f"output='dict' would hold two entries named {key!r}. "
                "Rename that key of the observation, or use output='flat'."
            )


def _key(leaf: Leaf) -> str:
    # PyTorch refuses a dot in a module's name, and Stable-Baselines3 names modules after keys.
    return leaf.name.replace(".", "/")
