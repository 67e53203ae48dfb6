"""The windows that a comparison sets side by side, and the form in which each reaches the agent."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import FrameStackObservation

from markov_gym.history.codec import split_text
from markov_gym.history.picture_shapes import is_picture
from markov_gym.support.errors import InputError
from markov_gym.wrappers.history_stack import HistoryStackWrapper


@dataclass(frozen=True)
class Window:
    """One entry of ``orders``. For "auto" and "state", ``k`` is None until the test has run."""

    kind: Literal["fixed", "frames", "auto", "state"]
    k: int | None = None

    @property
    def label(self) -> str:
        return {
            "fixed": f"k={self.k}",
            "frames": f"{self.k} frames, no actions",
            "auto": f"k={self.k} (selected)",
            "state": "state (fitted)",
        }[self.kind]


def parse_orders(orders: Sequence[int | str]) -> list[Window]:
    windows = []
    for order in orders.split(",") if isinstance(orders, str) else np.array(orders, object).flat:
        text = str(order).strip()
        if text in ("auto", "state"):
            windows.append(Window("auto" if text == "auto" else "state"))
        elif found := re.fullmatch(r"(frames:)?([1-9]\d*)", text):
            windows.append(Window("frames" if found[1] else "fixed", int(found[2])))
        else:
            raise InputError(
                f"orders holds {order!r}. Each must be a whole number of at least 1, 'auto', "
                "'state', or 'frames:N' for Gymnasium's stack of N observations."
            )
    if not windows or len(set(windows)) < len(windows):
        raise InputError(f"orders is {orders!r}. List at least one, and each only once.")
    return windows


def natural_output(env: gym.Env) -> str:
    """The output that keeps ``env``'s pictures as pictures; "flat" if it has none that scale."""
    if not any(is_picture(leaf.space) for leaf in split_text(env.observation_space, "obs")[0]):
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
    has_text = split_text(env.observation_space, "obs")[1]
    return FrameStackObservation(HistoryStackWrapper(env, 1) if has_text else env, k)


def stacked(
    env: gym.Env, k: int, frames_only: bool, output: str, state: Mapping[str, Any] | None = None
) -> gym.Env:
    if output == "flat" and frames_only:
        return HistoryStackWrapper(frame_stack(env, k), 1)
    return HistoryStackWrapper(
        env,
        k,
        include_actions=not frames_only,
        output=output,
        convert_images=output == "dict",
        state=state,
    )
