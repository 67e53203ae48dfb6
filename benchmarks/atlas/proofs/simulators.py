"""How to set each simulator from one full observation."""

from typing import Any

import numpy as np


def plain_state(simulator: Any, observation: np.ndarray) -> None:
    """CartPole and MountainCar show their state as it is."""
    simulator.state = observation.copy()
    simulator.steps_beyond_terminated = None


def pendulum(simulator: Any, observation: np.ndarray) -> None:
    cos, sin, speed = observation
    simulator.state = np.array([np.arctan2(sin, cos), speed])


def acrobot(simulator: Any, observation: np.ndarray) -> None:
    angles = np.arctan2(observation[[1, 3]], observation[[0, 2]])
    simulator.state = np.append(angles, observation[4:])


def mujoco(simulator: Any, observation: np.ndarray) -> None:
    """Positions, then speeds. A walker leaves out where it stands, which changes nothing."""
    skipped = getattr(simulator, "observation_structure", {}).get("skipped_qpos", 0)
    state = np.append(np.zeros(skipped), observation)
    positions = simulator.model.nq
    speeds = simulator.model.nv
    simulator.set_state(state[:positions], state[positions : positions + speeds])


def double_pendulum(simulator: Any, observation: np.ndarray) -> None:
    angles = np.arctan2(observation[1:3], observation[3:5])
    simulator.set_state(np.append(observation[0], angles), observation[5:8])


def reacher(simulator: Any, observation: np.ndarray) -> None:
    angles = np.arctan2(observation[2:4], observation[:2])
    simulator.set_state(np.append(angles, observation[4:6]), np.append(observation[6:8], [0, 0]))


def pusher(simulator: Any, observation: np.ndarray) -> None:
    """The object is put at rest. Its first joint slides along y, and its second along x."""
    offset = observation[17:19] - simulator.model.body("object").pos[:2]
    positions = np.concatenate([observation[:7], offset[::-1], [0, 0]])
    simulator.set_state(positions, np.append(observation[7:14], np.zeros(4)))


def point_maze(simulator: Any, observation: np.ndarray) -> None:
    """The keys in sorted order: achieved goal, desired goal, observation."""
    simulator.goal = observation[2:4].copy()
    simulator.point_env.set_state(observation[4:6], observation[6:])


def _set_dm_control(env: Any, positions: np.ndarray, speeds: np.ndarray) -> None:
    physics = env.simulator.physics
    with physics.reset_context():
        physics.data.qpos[:] = positions
        physics.data.qvel[:] = speeds


def dm_joints(env: Any, observation: np.ndarray) -> None:
    """Positions, then speeds. The cheetah leaves out where it stands, which changes nothing."""
    n_joints = env.simulator.physics.model.nv
    skipped = 2 * n_joints - len(observation)
    positions = np.append(np.zeros(skipped), observation[:-n_joints])
    _set_dm_control(env, positions, observation[-n_joints:])


def dm_cartpole(env: Any, observation: np.ndarray) -> None:
    cart, cos, sin = observation[:3]
    _set_dm_control(env, np.array([cart, np.arctan2(sin, cos)]), observation[3:])


def dm_pendulum(env: Any, observation: np.ndarray) -> None:
    cos, sin, speed = observation
    _set_dm_control(env, np.arctan2(sin, cos), speed)


def dm_finger(env: Any, observation: np.ndarray) -> None:
    """The spinner's angle is read from its tip. The touch sensors affect nothing."""
    spinner_angle = np.arctan2(-observation[2], observation[3])
    _set_dm_control(env, np.append(observation[:2], spinner_angle), observation[4:7])
