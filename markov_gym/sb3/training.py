"""Train a Stable-Baselines3 algorithm, given by name, for a comparison."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.support.global_seeds import global_seeds


def find_algorithm(name: str) -> type[BaseAlgorithm]:
    algorithms = {}
    for package in ("stable_baselines3", "sb3_contrib"):
        with suppress(ImportError):
            for key, value in vars(import_module(package)).items():
                if isinstance(value, type) and issubclass(value, BaseAlgorithm):
                    algorithms[key.lower()] = value
    if name not in algorithms:
        raise InputError(f"Unknown agent {name!r}. Choose fqi, {', '.join(sorted(algorithms))}.")
    return algorithms[name]


class _Normalizing:
    """A model that takes raw observations, and scales them as they were scaled in training."""

    def __init__(self, model: BaseAlgorithm, normalizer: VecNormalize) -> None:
        self._model, self._normalizer = model, normalizer

    def predict(self, observation: Any, **options: Any) -> Any:
        return self._model.predict(self._normalizer.normalize_obs(observation), **options)


@contextmanager
def trained(
    name: str, make_env: Callable[[], gym.Env], steps: int, seed: int, options: dict[str, Any]
) -> Iterator[Any]:
    """The trained model. PyTorch stays on one thread meanwhile, so a seed gives one result."""
    algorithm: Any = find_algorithm(name)
    options = {"policy": next(iter(algorithm.policy_aliases)), "device": "cpu", **options}
    n_envs = whole_number(options.pop("n_envs", 1), "n_envs")
    if (normalize := options.pop("normalize", False)) not in (True, False):
        raise InputTypeError(f"normalize must be True or False, got {normalize!r}.")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with global_seeds(seed), closing(DummyVecEnv([make_env] * n_envs)) as plain:
            env: VecEnv = (
                VecNormalize(plain, gamma=options.get("gamma", 0.99)) if normalize else plain
            )
            try:
                model = algorithm(env=env, seed=seed, **options)
            except (AssertionError, TypeError) as error:
                raise InputError(
                    f"{algorithm.__name__} cannot run here: {error}. "
                    "Choose another agent, or correct its options."
                ) from error
            model.learn(steps)
            yield _Normalizing(model, env) if isinstance(env, VecNormalize) else model
    finally:
        torch.set_num_threads(threads)
