"""The stacking object that every history wrapper is a shell around."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import Leaf, SpaceCodec, split_text, variables_of
from markov_gym.history.live.dict_stack import DictStack
from markov_gym.history.live.flat_stack import FlatStack, SpacedStack
from markov_gym.history.live.frames import ConvertedFrames, Frames, is_uint8_image
from markov_gym.history.live.image_stack import ImageStack, JoinedImages
from markov_gym.history.options import Lengths, StackOptions
from markov_gym.history.picture_shapes import channels_first, is_picture, planes_shape
from markov_gym.history.spacing import spaced_window
from markov_gym.support.errors import InputError

# From a warning here to the line that built the wrapper.
_CALLER = 5


class Stack(Protocol):
    """The window of one environment. Values are copied on the way in and on the way out."""

    @property
    def space(self) -> spaces.Space: ...

    def reset(self, observation: Any) -> Any:
        """Start an episode, and return its first window."""

    def record_action(self, action: Any) -> None:
        """Call before the step, since an environment may edit its action in place."""

    def push(self, observation: Any, reward: Any) -> Any:
        """Complete the step, and return the new window."""

    def current(self) -> Any:
        """The latest window again."""


def make_stack(
    observation_space: spaces.Space,
    action_space: spaces.Space,
    k: Lengths,
    options: StackOptions,
    aliases: Sequence[str] | None = None,
) -> Stack:
    """The stack for any output but the state.

    Args:
        aliases: The environment's own names for its observation variables, which ``k`` may use.
    """
    leaves = observed_leaves(observation_space, options)
    pictures = [leaf for leaf in leaves if _stays_a_picture(leaf, options)]
    vectors = [leaf for leaf in leaves if leaf not in pictures]
    variables = variables_of(vectors)
    names = [[leaf.name] for leaf in pictures] + [[variable.name] for variable in variables]
    if aliases is not None and len(aliases) == len(names):
        names = [[*own, alias] for own, alias in zip(names, aliases, strict=True)]
    keeps_actions = options.include_actions and options.output != "image"
    acted = SpaceCodec(action_space, "action").leaves if keeps_actions else []
    window, lengths = spaced_window(k, names, variables, variables_of(acted), options)
    picture_lengths = list(zip(pictures, lengths, strict=True))
    if options.output == "image":
        return _frames_alone(picture_lengths, options)
    if options.output == "dict":
        images = [(leaf, _image_stack(leaf, length, options)) for leaf, length in picture_lengths]
        _warn_of_misread_pictures(images, vectors, options)
        return DictStack(window, vectors, acted, images)
    if options.stride > 1 or isinstance(k, Mapping):
        return SpacedStack(window, vectors, acted)
    return FlatStack(window.layout, vectors, acted)


def observed_leaves(space: spaces.Space, options: StackOptions) -> list[Leaf]:
    """The parts of the observation that the output can hold. It warns of the others."""
    leaves, left_out = split_text(space, "obs")
    reason = "Text cannot be stacked"
    remedy = "turn it into a Discrete with gymnasium.wrappers.TransformObservation"
    if options.output == "image":
        arrays = spaces.Box | spaces.MultiBinary
        grids = [p for p in leaves if isinstance(p.space, arrays) and 2 <= len(p.shape) <= 4]
        pictures = [leaf for leaf in grids if is_picture(leaf.space)] or grids
        if not pictures:
            raise InputError(
                f"output='image' needs a picture, and {space} has none. Use output='flat' or "
                "'state', or draw one with gymnasium.wrappers.AddRenderObservation."
            )
        left_out += [leaf.name for leaf in leaves if leaf not in pictures]
        leaves, reason = pictures, "output='image' holds frames alone"
        remedy = "use output='dict' with convert_images=True"
    if left_out:
        warnings.warn(
            f"{reason}, so {', '.join(map(repr, left_out))} is left out of the observation. If "
            f"the agent needs it, {remedy}.",
            stacklevel=_CALLER,
        )
    return leaves


def _stays_a_picture(leaf: Leaf, options: StackOptions) -> bool:
    if options.output != "dict":
        return options.output == "image"
    return is_uint8_image(leaf) or (options.convert_images and is_picture(leaf.space))


def _frames_alone(pictures: Sequence[tuple[Leaf, int]], options: StackOptions) -> Stack:
    n_channels = sum(planes_shape(leaf.shape)[0] * length for leaf, length in pictures)
    stacks = [
        ImageStack(ConvertedFrames(leaf, n_channels), length, options.padding, options.stride)
        for leaf, length in pictures
    ]
    return stacks[0] if len(stacks) == 1 else JoinedImages(stacks)


def _image_stack(leaf: Leaf, k: int, options: StackOptions) -> ImageStack:
    n_channels = planes_shape(leaf.shape)[0] * k
    frames = ConvertedFrames(leaf, n_channels) if options.convert_images else Frames(leaf)
    return ImageStack(frames, k, options.padding, options.stride)


def _warn_of_misread_pictures(
    images: Sequence[tuple[Leaf, ImageStack]], vectors: Sequence[Leaf], options: StackOptions
) -> None:
    """Saved models rely on these shapes, so the better ones are an option."""
    problems = [
        f"The picture {leaf.name!r} is not a uint8 image, so it is flattened."
        for leaf in vectors
        if is_picture(leaf.space)
    ]
    for leaf, image in images:
        shape, first = image.space.shape, channels_first(leaf.shape)
        stacked_rightly = shape[1:] == leaf.shape[-2:] if first else shape[:2] == leaf.shape[:2]
        read_rightly = (np.argmin(shape) == 0) == first
        if is_picture(leaf.space) and not (
            options.convert_images or (stacked_rightly and read_rightly)
        ):
            problems.append(
                f"The image {leaf.name!r} is stacked to the shape {shape}, in which "
                "Stable-Baselines3 will not find the channels."
            )
    for problem in problems:
        warnings.warn(
            f"{problem} Pass convert_images=True to get it as a convolutional policy takes it.",
            stacklevel=_CALLER,
        )
