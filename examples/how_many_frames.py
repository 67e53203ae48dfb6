"""Ask how many frames a drawn game needs, see where they help, and train a CNN on that many."""

import argparse

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import markov_gym as mg


class Bounce(gym.Env):
    """A ball crosses the screen. Action 1 earns while it flies right, and 0 while it flies left."""

    observation_space = gym.spaces.Box(0, 255, (40, 40), np.uint8)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.speed = (
            self.np_random.integers(37, size=2),
            self.np_random.choice([-2, 2], 2),
        )
        return self.draw(), {}

    def step(self, action):
        self.speed[np.abs(self.place + self.speed - 18) > 18] *= -1
        self.place += self.speed
        return self.draw(), float(action == (self.speed[1] > 0)), False, False, {}

    def draw(self):
        frame, (row, column) = np.zeros((40, 40), np.uint8), self.place
        frame[row : row + 4, column : column + 4] = 255
        return frame


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="collect and train for fewer steps")
quick = parser.parse_args().quick

env = gym.wrappers.TimeLimit(Bounce(), 50)
env = mg.HistoryStackWrapper(env, "auto", output="image", steps=500 if quick else 10_000)
print(env.selection)
env.selection.report("frames.html")

PPO("CnnPolicy", env, n_steps=64, n_epochs=2, seed=0).learn(64 if quick else 5000)
print(f"PPO trained on stacks of shape {env.observation_space.shape}. See frames.html.")
