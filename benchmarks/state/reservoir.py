"""A frozen random recurrent network as the memory: an echo state network (Jaeger, 2001)."""

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

N_UNITS = 128
SPECTRAL_RADIUS = 0.95


class Reservoir(VecEnvWrapper):
    """Follows the inputs ``x`` with ``h += leak * (tanh(x @ A + h @ B) - h)``, from 0 at a reset.

    The leaks run from 1 down to 0.02, so that some units are quick and others last.
    """

    def __init__(self, venv: VecEnv, seed: int) -> None:
        n_inputs = venv.observation_space.shape[0]
        space = spaces.Box(-np.inf, np.inf, (n_inputs + N_UNITS,), np.float32)
        super().__init__(venv, observation_space=space)
        rng = np.random.default_rng(seed)
        self._input_weights = rng.normal(0, n_inputs**-0.5, (n_inputs, N_UNITS))
        orthogonal = np.linalg.qr(rng.normal(size=(N_UNITS, N_UNITS)))[0]
        self._recurrent_weights = SPECTRAL_RADIUS * orthogonal
        self._leaks = np.geomspace(1, 0.02, N_UNITS)
        self._units = np.zeros((self.num_envs, N_UNITS))

    def reset(self) -> np.ndarray:
        self._units[:] = 0
        return self._advance(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        inputs, rewards, dones, infos = self.venv.step_wait()
        for env in np.flatnonzero(dones):
            last = infos[env]["terminal_observation"]
            units = self._updated(self._units[env], last)
            infos[env]["terminal_observation"] = np.concatenate([last, units], dtype=np.float32)
        self._units[dones] = 0
        return self._advance(inputs), rewards, dones, infos

    def _advance(self, inputs: np.ndarray) -> np.ndarray:
        self._units = self._updated(self._units, inputs)
        return np.hstack([inputs, self._units], dtype=np.float32)

    def _updated(self, units: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        drive = inputs @ self._input_weights + units @ self._recurrent_weights
        return units + self._leaks * (np.tanh(drive) - units)
