"""The stacking object that every history wrapper and tracker is a shell around."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from markov_gym.history.codec import (
    Leaf,
    SpaceCodec,
    is_text,
    leaves_with_text,
    named_variables_of,
    variables_of,
)
from markov_gym.history.live.dict_stack import DictStack
from markov_gym.history.live.flat_stack import FlatStack, SpacedStack
from markov_gym.history.live.frames import ConvertedFrames, Frames, is_uint8_image
from markov_gym.history.live.image_stack import ImageStack, JoinedImages
from markov_gym.history.matching import is_placeholder, listed, match_names, names_of
from markov_gym.history.options import Lengths, StackOptions
from markov_gym.history.picture_shapes import channels_first, is_picture, planes_shape
from markov_gym.history.spacing import covers, spaced_window
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

# From a warning here to the line that built the wrapper.
_CALLER = 5

Names = tuple[str, ...] | dict[str, tuple[str, ...]]


class Stack(Protocol):
    """The window of one environment. Values are copied on the way in and on the way out."""

    uses_actions: bool
    uses_rewards: bool

    @property
    def space(self) -> spaces.Space: ...

    @property
    def names(self) -> Names: ...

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
        aliases: The environment's ``observation_names``.
    """
    leaves, left_out = observed_leaves(observation_space, options, aliases)
    pictures = [leaf for leaf in leaves if _stays_a_picture(leaf, options)]
    vectors = [leaf for leaf in leaves if leaf not in pictures]
    variables, variable_names = _window_variables(vectors, options)
    names = [[leaf.name] for leaf in pictures] + variable_names
    if pictures and aliases is not None and len(aliases) == len(names):  # one for each picture
        names = [[*own, alias] for own, alias in zip(names, aliases, strict=True)]
    if isinstance(k, Mapping):
        k = _lengths_of_kept_parts(k, names, pictures, left_out)
    keeps_actions = options.include_actions and options.output != "image"
    acted = SpaceCodec(action_space, "action").leaves if keeps_actions else []
    window, lengths = spaced_window(k, names, variables, variables_of(acted), options)
    images = _image_stacks(pictures, lengths, options)
    if options.output == "image":
        return images[0] if len(images) == 1 else JoinedImages(images)
    if options.output == "dict":
        _warn_of_misread_pictures(images, vectors, options)
        return DictStack(window, vectors, acted, images)
    if options.stride > 1 or isinstance(k, Mapping):
        return SpacedStack(window, vectors, acted)
    return FlatStack(window.layout, vectors, acted)


def observed_leaves(
    space: spaces.Space, options: StackOptions, aliases: Sequence[str] | None
) -> tuple[list[Leaf], list[Leaf]]:
    """The parts of the observation that the output can hold, and the others, of which it warns."""
    leaves = leaves_with_text(space, "obs")
    _assign_aliases(leaves, aliases or ())
    if options.output == "image":
        arrays = spaces.Box | spaces.MultiBinary
        grids = [p for p in leaves if isinstance(p.space, arrays) and 2 <= len(p.shape) <= 4]
        kept = [leaf for leaf in grids if is_picture(leaf.space)] or grids
        if not kept:
            raise InputError(
                f"output='image' needs a picture, and {space} has none. Use output='flat' or "
                "'state', or draw one with gymnasium.wrappers.AddRenderObservation."
            )
        reason = "output='image' holds frames alone"
        remedy = "use output='dict' with convert_images=True"
    else:
        kept = [leaf for leaf in leaves if not is_text(leaf.space)]
        reason = "Text cannot be stacked"
        remedy = "turn it into a Discrete with gymnasium.wrappers.TransformObservation"
    left_out = [leaf for leaf in leaves if leaf not in kept]
    if left_out:
        shown = ", ".join(repr(leaf.name) for leaf in left_out)
        warnings.warn(
            f"{reason}, so {shown} is left out of the observation. If the agent needs it, "
            f"{remedy}.",
            stacklevel=_CALLER,
        )
    return kept, left_out


def _assign_aliases(leaves: Sequence[Leaf], aliases: Sequence[str]) -> None:
    """Share the environment's names out. They may skip its pictures, or its text."""
    without_pictures = [leaf for leaf in leaves if not is_picture(leaf.space)]
    without_text = [leaf for leaf in leaves if not is_text(leaf.space)]
    for named in (leaves, without_pictures, without_text):
        if sum(leaf.size for leaf in named) == len(aliases):
            start = 0
            for leaf in named:
                leaf.aliases = tuple(map(str, aliases[start : start + leaf.size]))
                start += leaf.size
            return


def _window_variables(
    leaves: Sequence[Leaf], options: StackOptions
) -> tuple[tuple[Variable, ...], list[list[str]]]:
    """The observation variables in the window's order, and all the names that ``k`` may use."""
    variables = named_variables_of(leaves)
    by_key = names_of(variables_of(leaves))
    names = [[key, variable.name] for key, variable in zip(by_key, variables, strict=True)]
    if options.variables is None:
        return variables, names
    order = match_names(options.variables, names_of(variables), by_key)
    ordered = []
    ordered_names = []
    for name, position in zip(options.variables, order, strict=True):
        variable = variables[position]
        ordered.append(variable if is_placeholder(name) else replace(variable, name=name))
        ordered_names.append([*names[position], name])
    return tuple(ordered), ordered_names


def _lengths_of_kept_parts(
    k: Mapping[str, int],
    names: Sequence[Sequence[str]],
    pictures: Sequence[Leaf],
    left_out: Sequence[Leaf],
) -> dict[str, int]:
    """``k`` without the parts that are left out, and with a pixel standing for its picture.

    The test takes a small picture for so many variables, and names them in its advice.
    """
    lengths: dict[str, int] = {}
    for key, length in k.items():
        owners = [leaf.name for leaf in pictures if _lies_within(key, leaf)]
        is_kept = any(covers(key, name) for own in names for name in own)
        is_left_out = any(_lies_within(key, leaf) or covers(key, leaf.name) for leaf in left_out)
        if is_left_out and not is_kept:
            continue
        name = owners[0] if owners else key
        lengths[name] = max(length, lengths.get(name, length))
    return lengths


def _lies_within(key: str, leaf: Leaf) -> bool:
    return key.startswith(f"{leaf.name}[") or key in leaf.aliases


def _stays_a_picture(leaf: Leaf, options: StackOptions) -> bool:
    if options.output != "dict":
        return options.output == "image"
    return is_uint8_image(leaf) or (options.convert_images and is_picture(leaf.space))


def _image_stacks(
    pictures: Sequence[Leaf], lengths: Sequence[int], options: StackOptions
) -> list[ImageStack]:
    pairs = list(zip(pictures, lengths, strict=True))
    channels = [planes_shape(leaf.shape)[0] * length for leaf, length in pairs]
    if options.output == "image":  # they are joined into one
        channels = [sum(channels)] * len(channels)
    ranges = _pixel_ranges(pictures, options)
    stacks = []
    for (leaf, length), n_channels, ends in zip(pairs, channels, ranges, strict=True):
        if options.converts_pictures:
            frames: Frames = ConvertedFrames(leaf, n_channels, ends)
        else:
            frames = Frames(leaf)
        stacks.append(ImageStack(frames, length, options.padding, options.stride))
    return stacks


def _pixel_ranges(pictures: Sequence[Leaf], options: StackOptions) -> list[Sequence[float] | None]:
    """One range for each picture. A single range spares the bytes beside a depth picture."""
    asked = options.pixel_range
    if not isinstance(asked, Mapping):
        deep = [leaf for leaf in pictures if leaf.space.dtype != np.uint8] or pictures
        return [asked if leaf in deep else None for leaf in pictures]
    names = [leaf.name for leaf in pictures]
    for key in asked:
        if not any(covers(key, name) for name in names):
            raise InputError(f"pixel_range names {key!r}, but the pictures are {listed(names)}.")
    keys = sorted(asked, key=len, reverse=True)
    return [next((asked[key] for key in keys if covers(key, name)), None) for name in names]


def _warn_of_misread_pictures(
    images: Sequence[ImageStack], vectors: Sequence[Leaf], options: StackOptions
) -> None:
    """Saved models rely on these shapes, so the better ones are an option."""
    problems = [
        f"The picture {leaf.name!r} is not a uint8 image, so it is flattened."
        for leaf in vectors
        if is_picture(leaf.space)
    ]
    for image in images:
        leaf = image.frames.leaf
        shape = image.space.shape
        first = channels_first(leaf.shape)
        stacked_rightly = shape[1:] == leaf.shape[-2:] if first else shape[:2] == leaf.shape[:2]
        read_rightly = (np.argmin(shape) == 0) == first
        is_usable = options.convert_images or (stacked_rightly and read_rightly)
        if is_picture(leaf.space) and not is_usable:
            problems.append(
                f"The image {leaf.name!r} is stacked to the shape {shape}, in which "
                "Stable-Baselines3 will not find the channels."
            )
    for problem in problems:
        warnings.warn(
            f"{problem} Pass convert_images=True to get it as a convolutional policy takes it.",
            stacklevel=_CALLER,
        )
