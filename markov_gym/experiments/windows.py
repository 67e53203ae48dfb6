"""The windows that a comparison sets side by side, and the form in which each reaches the agent."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import FrameStackObservation

from markov_gym.history.codec import is_text, leaves_with_text
from markov_gym.history.options import Lengths, StackOptions, as_one_length
from markov_gym.history.picture_shapes import is_picture
from markov_gym.support.errors import InputError
from markov_gym.wrappers.history_stack import HistoryStackWrapper

# The kinds of window that the Markov test has to settle first.
TESTED_KINDS = ("auto", "recommended", "state")


@dataclass(frozen=True)
class ComparedWindow:
    """One entry of ``orders``.

    Attributes:
        kind: "fixed", "frames", or one of ``TESTED_KINDS``.
        k: As the wrapper takes it. For a tested kind it is 1 until the test has run.
    """

    kind: str
    k: Lengths = 1

    @property
    def longest(self) -> int:
        return as_one_length(self.k, StackOptions())[0]

    @property
    def label(self) -> str:
        lengths = f"k={self.k}" if isinstance(self.k, int) else f"k up to {self.longest}"
        return {
            "fixed": lengths,
            "frames": f"{self.k} frames, no actions",
            "auto": f"{lengths} (selected)",
            "recommended": f"{lengths} (recommended)",
            "state": "state (fitted)",
        }[self.kind]


def parse_orders(orders: Sequence[int | str]) -> list[ComparedWindow]:
    entries = orders.split(",") if isinstance(orders, str) else np.array(orders, object).flat
    windows = [_parsed(entry) for entry in entries]
    if not windows or len(set(windows)) < len(windows):
        raise InputError(f"orders is {orders!r}. List at least one, and each only once.")
    return windows


def _parsed(order: object) -> ComparedWindow:
    text = str(order).strip()
    if text in TESTED_KINDS:
        return ComparedWindow(text)
    length = text.removeprefix("frames:")
    if not re.fullmatch(r"[1-9]\d*", length):
        raise InputError(
            f"orders holds {order!r}. Each must be a whole number of at least 1, 'auto', "
            "'recommended', 'state', or 'frames:N' for Gymnasium's stack of N observations."
        )
    return ComparedWindow("fixed" if length == text else "frames", int(length))


def text_fields(env: gym.Env) -> list[str]:
    """The parts of the observation that no window holds."""
    leaves = leaves_with_text(env.observation_space, "obs")
    return [leaf.name for leaf in leaves if is_text(leaf.space)]


def natural_output(env: gym.Env) -> str:
    """The output that keeps ``env``'s pictures as pictures; "flat" if it has none that scale."""
    leaves = leaves_with_text(env.observation_space, "obs")
    if not any(is_picture(leaf.space) for leaf in leaves):
        return "flat"
    output = "image" if is_picture(env.observation_space) else "dict"
    try:
        with warnings.catch_warnings(action="ignore"):
            stacked(env, 1, False, output)
    except InputError:
        return "flat"
    return output


def frame_stack(env: gym.Env, k: int) -> gym.Env:
    """Gymnasium's stack. It cannot hold text, so a window of one first leaves that out."""
    if text_fields(env):
        env = HistoryStackWrapper(env, 1)
    return FrameStackObservation(env, k)


def stacked(
    env: gym.Env, k: Lengths, frames_only: bool, output: str, state: Mapping[str, Any] | None = None
) -> gym.Env:
    """``env`` as the agent sees it."""
    if output == "flat" and frames_only and isinstance(k, int):
        return HistoryStackWrapper(frame_stack(env, k), 1)
    return HistoryStackWrapper(
        env,
        k,
        include_actions=not frames_only,
        output=output,
        convert_images=output == "dict",
        state=state,
    )
