"""Make an environment from its id, with errors that name the remedy."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from markov_gym.support.errors import InputError


def make_env(env: str | EnvSpec, /, **options: Any) -> gym.Env:
    """``gymnasium.make``, raising InputError where the id or an option is at fault."""
    env_id = getattr(env, "id", env)
    try:
        return gym.make(env, **options)
    except gym.error.DependencyNotInstalled as error:
        raise InputError(f"The environment {env_id!r} needs another package: {error}") from error
    except (TypeError, ValueError, KeyError, AssertionError) as error:
        raise InputError(
            f"Cannot make the environment {env_id!r}: {type(error).__name__}: "
            f"{str(error).rstrip('.')}. Check the id, and the arguments that it takes."
        ) from error
    except (gym.error.Error, ImportError) as error:
        raise InputError(
            f"Cannot make the environment {env_id!r}: {error} Check the id; if another package "
            "registers it, install that package and write the id as 'module:id'."
        ) from error
