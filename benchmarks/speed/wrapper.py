"""The time that HistoryStackWrapper adds to a step, against Gymnasium's FrameStackObservation."""

import argparse
import json
import time
from collections.abc import Iterator
from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import FrameStackObservation

from benchmarks.harness import RESULTS
from markov_gym import HistoryStackWrapper


def image(*shape: int) -> spaces.Box:
    return spaces.Box(0, 255, shape, np.uint8)


# Each observation space, with the outputs that suit it.
OBSERVATIONS = {
    "Box(8)": (spaces.Box(-1, 1, (8,)), ["flat"]),
    "Discrete(16)": (spaces.Discrete(16), ["flat"]),
    "MultiDiscrete": (spaces.MultiDiscrete([3, 4, 5]), ["flat"]),
    "Dict": (spaces.Dict(position=spaces.Box(-1, 1, (3,)), mode=spaces.Discrete(4)), ["flat"]),
    "Image 84x84": (image(84, 84), ["dict", "image"]),
    "Image 64x64x3": (image(64, 64, 3), ["dict", "image"]),
    "Image 210x160x3": (image(210, 160, 3), ["image"]),
    "Float image 84x84": (spaces.Box(0, 1, (84, 84)), ["image"]),
    "Grid 7x7x3": (image(7, 7, 3), ["image"]),
}
ACTIONS = {"Box(2)": spaces.Box(-1, 1, (2,)), "Discrete(4)": spaces.Discrete(4)}
STATE_TASKS = ("PositionOnlyCartPole-v0", "DelayedPendulum-v0", "Tiger-v0")


class IdleEnv(gym.Env):
    """Does no work, so that the wrappers' share can be measured."""

    def __init__(self, observed: gym.Space, acted: gym.Space, observation: Any = None) -> None:
        self.observation_space = observed
        self.action_space = acted
        observed.seed(0)
        acted.seed(0)
        self._observation = observed.sample() if observation is None else observation

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        return self._observation, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        return self._observation, 0.0, False, False, {}


def cases() -> Iterator[tuple[dict[str, Any], HistoryStackWrapper]]:
    """A row's labels, with the frame stack's length as ``k``, and our wrapper."""
    for (name, (space, outputs)), action, k in product(OBSERVATIONS.items(), ACTIONS, (2, 4)):
        for output in outputs:
            if output != "image" or action == "Discrete(4)":  # frames alone hold no actions
                env = HistoryStackWrapper(IdleEnv(space, ACTIONS[action]), k, output=output)
                yield {"observation": name, "output": output, "action": action, "k": k}, env
    for task in STATE_TASKS:
        real = gym.make(f"markov_gym/{task}")
        state = HistoryStackWrapper(real, output="state", steps=3000, max_order=4).fitted_state
        # An observation that never moves drives a sum far out, which is the slower case.
        idle = IdleEnv(real.observation_space, real.action_space, real.reset(seed=0)[0])
        env = HistoryStackWrapper(idle, output="state", state=state)
        for k in (2, 4):
            yield {"observation": task, "output": "state", "action": "its own", "k": k}, env


def microseconds_per_step(env: gym.Env, steps: int) -> float:
    action = env.action_space.sample()
    env.reset()
    start = time.process_time()
    for _ in range(steps):
        env.step(action)
    return (time.process_time() - start) / steps * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--repeats", type=int, default=7)
    args = parser.parse_args()
    rows = []
    for labels, env in cases():
        envs = (env.env, env, FrameStackObservation(env.env, labels["k"]))
        times = np.array(
            [[microseconds_per_step(env, args.steps) for env in envs] for _ in range(args.repeats)]
        )
        ours, theirs = (times[:, 1:] - times[:, :1]).T
        low, ratio, high = np.percentile(ours / theirs, [25, 50, 75]).round(2)
        ours_us, theirs_us = np.median([ours, theirs], axis=1).round(2)
        times_us = {"ours_us": ours_us, "frame_stack_us": theirs_us}
        rows.append({**labels, **times_us, "ratio": ratio, "ratio_quartiles": [low, high]})
        print(
            "{observation:25}{output:7}{action:12}k={k}".format(**labels),
            f" adds {ours_us} us against {theirs_us}: ratio {ratio} (quartiles {low} to {high})",
        )
    text = json.dumps({**vars(args), "rows": rows}, indent=1)
    (RESULTS / "wrapper_speed.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
