"""The code that runs on the real system. It needs only onnxruntime, NumPy and the exported file.

It suits a Box observation and a Discrete action. ``train_and_deploy.py`` writes such a file.
"""

import numpy as np
import onnxruntime


class Controller:
    def __init__(self, path: str) -> None:
        self.session = onnxruntime.InferenceSession(path)
        self.shapes = {port.name: port.shape for port in self.session.get_inputs()}
        # The first step of an episode ignores both, so any values of the right shape will do.
        self.memory = np.zeros((1, self.shapes["memory"][1]), np.float32)
        self.action = np.zeros(1, np.int64)

    def act(self, observation: np.ndarray, reward: float, is_first: bool) -> int:
        """The next action. ``reward`` is that of the last one."""
        values = {
            "observation": np.array([observation], np.float32),
            "previous_action": self.action,
            "previous_reward": np.array([reward], np.float32),
            "is_first": np.array([is_first]),
            "memory": self.memory,
        }
        # The graph has the previous action and reward as inputs only if its memory uses them.
        inputs = {name: values[name] for name in self.shapes}
        self.action, self.memory = self.session.run(["action", "next_memory"], inputs)
        return int(self.action[0])


def run_episode(controller: Controller, system, seed: int) -> float:
    """Control ``system`` until it stops, and return the sum of its rewards.

    In place of ``reset`` and ``step``, read your sensors and drive your motors.
    """
    observation, _ = system.reset(seed=seed)
    action = controller.act(observation, 0.0, is_first=True)
    total = 0.0
    while True:
        observation, reward, terminated, truncated, _ = system.step(action)
        total += reward
        if terminated or truncated:
            return total
        action = controller.act(observation, reward, is_first=False)
