"""How vector environments start their next episode."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode, VectorEnv


def autoreset_mode(env: VectorEnv) -> AutoresetMode:
    # The attribute comes first: some Gymnasium versions share one metadata dict between all
    # vector environments of a class, so that the last one made overwrites the others' mode.
    mode = getattr(env.unwrapped, "autoreset_mode", None)
    return AutoresetMode(mode or env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))


def local_envs(vector_env: Any) -> list[gym.Env]:
    """The environments inside a SyncVectorEnv or DummyVecEnv; empty for any other kind."""
    envs = getattr(vector_env.unwrapped, "envs", None)
    return envs if isinstance(envs, list) and all(isinstance(e, gym.Env) for e in envs) else []


@contextmanager
def final_observations_copied(vector_env: Any) -> Iterator[None]:
    """Protect final observations from the reset that follows on the same step.

    Gymnasium and Stable-Baselines3 both keep a reference, which the reset overwrites if the
    environment reuses one array. Environments in other processes are out of reach.
    """
    envs = local_envs(vector_env)
    originals = list(envs)
    envs[:] = map(_CopyFinalObservation, originals)
    try:
        yield
    finally:
        envs[:] = originals


class _CopyFinalObservation(gym.Wrapper):
    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            observation = deepcopy(observation)
        return observation, reward, terminated, truncated, info
