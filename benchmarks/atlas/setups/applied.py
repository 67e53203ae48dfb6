"""Applied simulators as seeded Gymnasium environments. ``make atlas-install`` installs them."""

import os
from collections.abc import Callable, Mapping
from datetime import datetime
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from gymnasium import spaces

from benchmarks.atlas.setups.faults import Reset, Step
from benchmarks.atlas.task import MakeEnv

SEED_BOUND = 2**31


class FromDmEnv(gym.Env):
    """A ``dm_env`` environment, with its observation as one vector.

    Such an environment takes its seed when it is built, so a reset with a seed builds it again.
    """

    def __init__(self, build: Callable[[int], Any]) -> None:
        self.build = build
        self.simulator = build(0)
        size = len(_as_vector(self.simulator.reset().observation))
        self.observation_space = spaces.Box(-np.inf, np.inf, (size,), np.float64)
        actions = self.simulator.action_spec()
        if hasattr(actions, "num_values"):
            self.action_space = spaces.Discrete(actions.num_values)
        else:
            self.action_space = spaces.Box(actions.minimum, actions.maximum, dtype=np.float64)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        super().reset(seed=seed)
        if seed is not None:
            self.simulator = self.build(int(self.np_random.integers(SEED_BOUND)))
        return _as_vector(self.simulator.reset().observation), {}

    def step(self, action: Any) -> Step:
        result = self.simulator.step(action)
        terminated = bool(result.last() and result.discount == 0)
        truncated = result.last() and not terminated
        return _as_vector(result.observation), float(result.reward), terminated, truncated, {}


def _as_vector(observation: Any) -> np.ndarray:
    parts = observation.values() if isinstance(observation, Mapping) else [observation]
    return np.concatenate([np.ravel(part) for part in parts]).astype(np.float64)


def dm_control(domain: str, task: str, episode_steps: int = 250) -> MakeEnv:
    def build(seed: int) -> Any:
        os.environ.setdefault("MUJOCO_GL", "disable")  # nothing is drawn
        return import_module("dm_control.suite").load(domain, task, {"random": seed})

    return lambda: gym.wrappers.TimeLimit(FromDmEnv(build), episode_steps)


def bsuite(module: str, name: str, **options: int) -> MakeEnv:
    def build(seed: int) -> Any:
        environment = getattr(import_module(f"bsuite.environments.{module}"), name)
        return environment(seed=seed, **options)

    return lambda: FromDmEnv(build)


def motor(env_id: str, set_point_sd: float | None = None) -> MakeEnv:
    """A drive of gym-electric-motor, whose set point is a random walk.

    The walk's step size is redrawn at each reset and every 500 to 2,000 steps, unless
    ``set_point_sd`` fixes it. That option is for a DC motor's current.
    """

    def make() -> gym.Env:
        options: dict[str, Any] = {"visualization": (), "disable_env_checker": True}
        if set_point_sd is not None:
            generators = import_module("gym_electric_motor.reference_generators")
            options["reference_generator"] = generators.WienerProcessReferenceGenerator(
                sigma_range=(set_point_sd, set_point_sd), reference_state="i"
            )
        env = gym.make(f"gym_electric_motor:{env_id}", max_episode_steps=250, **options)
        return gym.wrappers.FlattenObservation(SeedEveryReset(env))

    return make


class SeedEveryReset(gym.Wrapper):
    """For a simulator that draws fresh entropy at each reset without a seed."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.rng = np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        if seed is None:
            seed = int(self.rng.integers(SEED_BOUND))
        else:
            self.rng = np.random.default_rng(seed).spawn(1)[0]
        return self.env.reset(seed=seed, options=options)


class RandomWalkMarket(gym.Wrapper):
    """A market of gym-anytrading, on prices that are drawn afresh for each episode.

    Its own prices are one historical series, which may drift and so has no known answer key.
    """

    N_PRICES = 500

    def __init__(self, env_id: str, window_size: int) -> None:
        prices = pd.DataFrame({"Close": np.ones(self.N_PRICES)})
        options = {"df": prices, "window_size": window_size}
        options["frame_bound"] = (window_size, self.N_PRICES)
        super().__init__(gym.make(f"gym_anytrading:{env_id}", **options))
        self.rng = np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        if seed is not None:
            self.rng = np.random.default_rng(seed).spawn(1)[0]
        changes = 0.001 * self.rng.standard_t(4, self.N_PRICES)
        market = self.unwrapped
        market.df = pd.DataFrame({"Close": 1 + changes.cumsum()})
        market.prices, market.signal_features = market._process_data()
        return self.env.reset(seed=seed, options=options)


def parking() -> gym.Env:
    return gym.make("highway_env:parking-v0", max_episode_steps=100)


def panda_with_joints() -> gym.Env:
    """panda-gym's Reach under joint control, showing the goal and each joint's angle and speed."""
    env = SeedEveryReset(gym.make("panda_gym:PandaReachJointsDense-v3"))
    robot = env.unwrapped.robot

    def observe(observation: dict[str, np.ndarray]) -> np.ndarray:
        angles = [robot.get_joint_angle(joint) for joint in range(7)]
        speeds = [robot.get_joint_velocity(joint) for joint in range(7)]
        return np.concatenate([angles, speeds, observation["desired_goal"]])

    space = spaces.Box(-np.inf, np.inf, (17,), np.float64)
    return gym.wrappers.TransformObservation(env, observe, space)


class VirtualPatient(gym.Env):
    """simglucose's first adult, seen through a glucose sensor, for a day from a random hour.

    The action is basal insulin in units a minute. simglucose's own Gymnasium class needs an old
    Gym, and ignores the seed of a reset.
    """

    observation_space = spaces.Box(0, 1000, (1,), np.float64)
    action_space = spaces.Box(0, 0.06, (1,), np.float64)
    STEPS_A_DAY = 480

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        from simglucose.actuator.pump import InsulinPump
        from simglucose.patient.t1dpatient import T1DPatient
        from simglucose.sensor.cgm import CGMSensor
        from simglucose.simulation.env import T1DSimEnv
        from simglucose.simulation.scenario_gen import RandomScenario

        super().reset(seed=seed)
        body_seed, sensor_seed, meal_seed = self.np_random.integers(SEED_BOUND, size=3).tolist()
        start = datetime(2020, 1, 1, int(self.np_random.integers(24)))
        patient = T1DPatient.withName("adult#001", random_init_bg=True, seed=body_seed)
        self.simulator = T1DSimEnv(
            patient,
            CGMSensor.withName("Dexcom", seed=sensor_seed),
            InsulinPump.withName("Insulet"),
            RandomScenario(start, seed=meal_seed),
        )
        self.n_steps = 0
        first = self.simulator.reset()
        # Most of a step's time would go on looking these parameters up in a pandas Series.
        patient._params = SimpleNamespace(**patient._params)
        return np.array([first.observation.CGM]), {}

    def step(self, action: np.ndarray) -> Step:
        from simglucose.controller.base import Action

        result = self.simulator.step(Action(basal=float(action[0]), bolus=0))
        self.n_steps += 1
        observation = np.array([result.observation.CGM])
        truncated = self.n_steps == self.STEPS_A_DAY
        return observation, float(result.reward), bool(result.done), truncated, {}
