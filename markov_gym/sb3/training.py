"""Train a Stable-Baselines3 algorithm, given by name, for a comparison."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import partial, update_wrapper
from importlib import import_module
from inspect import signature
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

from markov_gym.rollouts.protocols import Observation, Predictor
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.support.global_seeds import global_seeds

# For each output of the wrapper, the word in the names of the policies that take it.
_POLICY_WORDS = {"image": "Cnn", "dict": "MultiInput"}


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


def check_algorithm(name: str, options: Mapping[str, Any]) -> None:
    algorithm = find_algorithm(name)
    parameters = signature(algorithm).parameters
    known = [*parameters, "n_envs", "normalize"]
    unknown = sorted(options.keys() - known)
    if unknown:
        listed = ", ".join(option for option in known if not option.startswith("_"))
        raise InputError(f"{algorithm.__name__} has no option {unknown[0]!r}. It has {listed}.")
    for option in sorted(options.keys() & parameters.keys()):
        if isinstance(options[option], str) and isinstance(parameters[option].default, int | float):
            raise InputTypeError(
                f"{option} is the text {options[option]!r}. Pass a value like its default, "
                f"{parameters[option].default!r}."
            )


def output_for(name: str, options: Mapping[str, Any], natural: str) -> str:
    """The output that the policy in ``options`` takes; or ``natural``, if some policy takes it."""
    policy = options.get("policy")
    if policy:
        called = getattr(policy, "__name__", str(policy))
        return next((output for output, word in _POLICY_WORDS.items() if word in called), "flat")
    return natural if _policy_name(find_algorithm(name), natural) else "flat"


def _policy_name(algorithm: type[BaseAlgorithm], output: str) -> str | None:
    word = _POLICY_WORDS.get(output, "")
    return next((alias for alias in algorithm.policy_aliases if word in alias), None)


def _defaults(algorithm: type[BaseAlgorithm], space: gym.Space, steps: int) -> dict[str, Any]:
    if isinstance(space, gym.spaces.Dict):
        output = "dict"
    elif is_image_space(space):
        output = "image"
    else:
        output = "flat"
    defaults: dict[str, Any] = {"policy": _policy_name(algorithm, output), "device": "cpu"}
    size = signature(algorithm).parameters.get("buffer_size")
    if output != "flat" and size is not None:
        defaults["buffer_size"] = min(size.default, 2 * steps)  # a million frames would not fit
    return defaults


def _normalized(env: VecEnv, gamma: float) -> VecNormalize:
    """Pictures are left alone: their policy scales them, and takes only bytes."""
    space = env.observation_space
    if not isinstance(space, gym.spaces.Dict):
        return VecNormalize(env, norm_obs=not is_image_space(space), gamma=gamma)
    keys = [key for key, part in space.items() if not is_image_space(part)]
    return VecNormalize(env, norm_obs_keys=keys, gamma=gamma)


class _Normalizing:
    """A model that takes raw observations, and scales them as they were scaled in training."""

    def __init__(self, model: BaseAlgorithm, normalizer: VecNormalize) -> None:
        self._model = model
        self._normalizer = normalizer
        # With the model's signature, which tells whether it takes action masks.
        self.predict: Any = update_wrapper(partial(self._predict), model.predict)

    def _predict(self, observation: Observation, **options: Any) -> Any:
        return self._model.predict(self._normalizer.normalize_obs(observation), **options)


@contextmanager
def trained(
    name: str, make_env: Callable[[], gym.Env], steps: int, seed: int, options: dict[str, Any]
) -> Iterator[Predictor]:
    """The trained model. PyTorch stays on one thread meanwhile, so a seed gives one result."""
    algorithm: Any = find_algorithm(name)
    options = dict(options)
    n_envs = whole_number(options.pop("n_envs", 1), "n_envs")
    normalize = options.pop("normalize", False)
    if normalize not in (True, False):
        raise InputTypeError(f"normalize must be True or False, got {normalize!r}.")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with global_seeds(seed), closing(DummyVecEnv([make_env] * n_envs)) as plain:
            env: VecEnv = _normalized(plain, options.get("gamma", 0.99)) if normalize else plain
            options = _defaults(algorithm, env.observation_space, steps) | options
            try:
                model = algorithm(env=env, seed=seed, **options)
            except (AssertionError, TypeError, ValueError) as error:
                raise InputError(
                    f"{algorithm.__name__} cannot run here: {error}. "
                    "Choose another agent, or correct its options."
                ) from error
            model.learn(steps)
            yield _Normalizing(model, env) if isinstance(env, VecNormalize) else model
    finally:
        torch.set_num_threads(threads)
