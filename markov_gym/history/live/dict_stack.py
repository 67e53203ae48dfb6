"""The live window of one environment, as a Dict that keeps images as images."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf
from markov_gym.history.live.flat_stack import FlatStack
from markov_gym.history.live.image_stack import ImageStack
from markov_gym.history.spacing import ACTIONS_KEY, REWARDS_KEY, SpacedWindow
from markov_gym.history.variables import vector_size
from markov_gym.support.errors import InputError


class DictStack:
    """One entry for each part of the observation, and one each for past actions and rewards."""

    def __init__(
        self,
        window: SpacedWindow,
        vector_leaves: Sequence[Leaf],
        action_leaves: Sequence[Leaf],
        images: Sequence[tuple[Leaf, ImageStack]],
    ) -> None:
        layout = window.dense
        self._flat = FlatStack(layout, vector_leaves, action_leaves)
        # Each entry that is not an image is a choice of the flat window's columns.
        widths = [(ACTIONS_KEY, layout.action_size), (REWARDS_KEY, int(layout.include_rewards))]
        widths += [(_key(leaf), vector_size(tuple(leaf.variables()))) for leaf in vector_leaves]
        columns, offset = [], 0
        for key, width in widths:
            if width and len(part := window.part(offset, offset + width)):
                columns.append((key, part))
            offset += width
        keyed = [(_key(leaf), image) for leaf, image in images]
        keys = [key for key, _ in (*columns, *keyed)]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise InputError(
                f"output='dict' would hold two entries named {repeated[0]!r}. "
                "Rename that key of the observation, or use output='flat'."
            )
        self._columns, self._images = dict(columns), dict(keyed)
        low, high = self._flat.space.low, self._flat.space.high
        self.space = spaces.Dict(
            {key: spaces.Box(low[part], high[part]) for key, part in columns}
            | {key: image.space for key, image in keyed}
        )

    def reset(self, observation: Any) -> dict[str, np.ndarray]:
        for image in self._images.values():
            image.reset(observation)
        self._flat.reset(observation)
        return self.current()

    def record_action(self, action: Any) -> None:
        self._flat.record_action(action)

    def push(self, observation: Any, reward: Any) -> dict[str, np.ndarray]:
        window, entries = self._flat.push(observation, reward), {}
        for key, part in self._columns.items():
            entries[key] = window[part]
        for key, image in self._images.items():
            entries[key] = image.push(observation)
        return entries

    def current(self) -> dict[str, np.ndarray]:
        window = self._flat.current()
        vectors = {key: window[part] for key, part in self._columns.items()}
        return vectors | {key: image.current() for key, image in self._images.items()}


def _key(leaf: Leaf) -> str:
    # PyTorch refuses a dot in a module's name, and Stable-Baselines3 names modules after keys.
    return leaf.name.replace(".", "/")
