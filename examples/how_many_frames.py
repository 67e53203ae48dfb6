"""Ask how many frames a drawn game needs, see where they help, and train a CNN on that many."""

import argparse

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import markov_gym as mg

# In pixels.
SCREEN = 40
BALL = 4
LAST_PLACE = SCREEN - BALL


class Bounce(gym.Env):
    """A ball crosses the screen. Action 1 earns while it flies right, and 0 while it flies left."""

    observation_space = gym.spaces.Box(0, 255, (SCREEN, SCREEN), np.uint8)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.integers(LAST_PLACE + 1, size=2)
        self.speed = self.np_random.choice([-2, 2], 2)
        return self.draw(), {}

    def step(self, action):
        ahead = self.place + self.speed
        hits_a_wall = (ahead < 0) | (ahead > LAST_PLACE)
        self.speed[hits_a_wall] *= -1
        self.place += self.speed
        earning_action = 1 if self.speed[1] > 0 else 0
        reward = 1.0 if action == earning_action else 0.0
        return self.draw(), reward, False, False, {}

    def draw(self):
        frame = np.zeros((SCREEN, SCREEN), np.uint8)
        row, column = self.place
        frame[row : row + BALL, column : column + BALL] = 255
        return frame


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="collect and train for fewer steps")
quick = parser.parse_args().quick
test_steps = 500 if quick else 10_000
training_steps = 64 if quick else 5000

env = gym.wrappers.TimeLimit(Bounce(), 50)
env = mg.HistoryStackWrapper(env, "auto", output="image", steps=test_steps)
print(env.selection)
env.selection.report("frames.html")

model = PPO("CnnPolicy", env, n_steps=64, n_epochs=2, seed=0)
model.learn(training_steps)
print(f"PPO trained on stacks of shape {env.observation_space.shape}. See frames.html.")
