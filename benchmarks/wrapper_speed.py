"""The time that HistoryStackWrapper adds to a step, against Gymnasium's FrameStackObservation."""

import argparse
import json
import time
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import FrameStackObservation

from markov_gym import HistoryStackWrapper

RESULTS = Path(__file__).parent / "results" / "wrapper_speed.json"
# Each observation space, with the output that suits it.
OBSERVATIONS = {
    "Box(8)": (spaces.Box(-1, 1, (8,)), "flat"),
    "Discrete(16)": (spaces.Discrete(16), "flat"),
    "MultiDiscrete": (spaces.MultiDiscrete([3, 4, 5]), "flat"),
    "Dict": (spaces.Dict(position=spaces.Box(-1, 1, (3,)), mode=spaces.Discrete(4)), "flat"),
    "Image 84x84": (spaces.Box(0, 255, (84, 84), np.uint8), "dict"),
    "Image 64x64x3": (spaces.Box(0, 255, (64, 64, 3), np.uint8), "dict"),
}
ACTIONS = {"Box(2)": spaces.Box(-1, 1, (2,)), "Discrete(4)": spaces.Discrete(4)}
TARGET = 0.5


class IdleEnv(gym.Env):
    """Does no work, so that the wrappers' share can be measured."""

    def __init__(self, observation_space: gym.Space, action_space: gym.Space) -> None:
        self.observation_space, self.action_space = observation_space, action_space
        observation_space.seed(0)
        action_space.seed(0)
        self._observation = observation_space.sample()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        return self._observation, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        return self._observation, 0.0, False, False, {}


def microseconds_per_step(env: gym.Env, steps: int) -> float:
    action = env.action_space.sample()
    env.reset()
    start = time.process_time()
    for _ in range(steps):
        env.step(action)
    return (time.process_time() - start) / steps * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2_000)
    parser.add_argument("--repeats", type=int, default=11)
    args = parser.parse_args()
    rows = []
    for observation, action, k in product(OBSERVATIONS, ACTIONS, (2, 4)):
        space, output = OBSERVATIONS[observation]
        bare = IdleEnv(space, ACTIONS[action])
        envs = (bare, HistoryStackWrapper(bare, k, output=output), FrameStackObservation(bare, k))
        times = np.array(
            [[microseconds_per_step(env, args.steps) for env in envs] for _ in range(args.repeats)]
        )
        ours, theirs = (times[:, 1:] - times[:, :1]).T
        low, ratio, high = np.percentile(ours / theirs, [25, 50, 75]).round(2)
        rows.append(
            {
                "observation": observation,
                "output": output,
                "action": action,
                "k": k,
                "ours_us": np.median(ours).round(2),
                "frame_stack_us": np.median(theirs).round(2),
                "ratio": ratio,
                "ratio_quartiles": [low, high],
            }
        )
        print(
            f"{observation:15}{action:12}k={k}  adds {np.median(ours):.2f} us against "
            f"{np.median(theirs):.2f}: ratio {ratio} (quartiles {low} to {high})"
        )
    for output in ("flat", "dict"):
        worst = max(row["ratio"] for row in rows if row["output"] == output)
        print(f"Worst ratio with {output} output: {worst}; the target is at most {TARGET}.")
    RESULTS.write_text(json.dumps({**vars(args), "rows": rows}, indent=1) + "\n")


if __name__ == "__main__":
    main()
