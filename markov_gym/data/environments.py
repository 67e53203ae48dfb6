"""Make an environment from its id, with errors that name the remedy."""

from typing import Any

import gymnasium as gym


def make_env(env_id: str, **options: Any) -> gym.Env:
    try:
        return gym.make(env_id, **options)
    except gym.error.DependencyNotInstalled as error:
        raise ValueError(f"The environment {env_id!r} needs another package: {error}") from error
    except (gym.error.Error, ImportError) as error:
        raise ValueError(
            f"Cannot make the environment {env_id!r}: {error} Check the id; if another package "
            "registers it, install that package and write the id as 'module:id'."
        ) from error
