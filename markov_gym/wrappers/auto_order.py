"""Run an environment to choose its window, or to fit its state."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any, TypedDict

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from markov_gym.history.options import StackOptions
from markov_gym.rollouts.layers import layers
from markov_gym.rollouts.protocols import Encoder, EnvSource, PolicyChoice
from markov_gym.support.errors import InputTypeError
from markov_gym.support.interrupts import whole_or_nothing

# The functions import these, so that a worker which is given its window never loads them.
if TYPE_CHECKING:
    from markov_gym.data.trajectories import Trajectories
    from markov_gym.state.fitted import FittedState
    from markov_gym.verdict.results import OrderSelection


class AutoOptions(TypedDict, total=False):
    """The arguments of ``collect`` and ``select_order`` that ``k="auto"`` passes on."""

    steps: int | None
    episodes: int | None
    seconds: float | None
    save: str | PathLike[str] | None
    policy: PolicyChoice
    encode: Encoder | None
    deterministic: bool
    max_episode_steps: int | None
    seed: int
    progress: bool
    max_order: int
    alpha: float
    method: str
    targets: Sequence[str] | None
    context: Sequence[str] | None
    lookback: int | None
    learner: Any
    forest_options: Mapping[str, Any] | None
    n_jobs: int | None


_FOR_COLLECTING = {
    "steps",
    "episodes",
    "seconds",
    "save",
    "policy",
    "encode",
    "deterministic",
    "max_episode_steps",
}
_FOR_BOTH = {"seed", "progress"}


def check_options(options: AutoOptions, *other_names: str) -> None:
    unknown = sorted(set(options) - AutoOptions.__optional_keys__)
    if unknown:
        known = ", ".join([*other_names, *sorted(AutoOptions.__optional_keys__)])
        raise InputTypeError(f"Unknown option {unknown[0]!r}. The options are {known}.")


def collect_and_choose(
    env: EnvSource, options: AutoOptions, include_rewards: bool = False
) -> "tuple[int, OrderSelection]":
    from markov_gym.inference.selection import choose_order

    data = _collect(env, options)
    order, selection = choose_order(data, include_rewards=include_rewards, **_for_testing(options))
    return int(order), selection


def collect_and_fit(
    env: EnvSource,
    k: int | str,
    window: StackOptions,
    options: AutoOptions,
    left_out: Sequence[str],
) -> "tuple[FittedState, OrderSelection]":
    """``left_out`` names the observation variables that the live state will not be given."""
    from markov_gym.state.fitting import fit_and_select, without_variables

    data = without_variables(_collect(env, options), left_out)
    return fit_and_select(data, k, window, _for_testing(options))


def _collect(env: EnvSource, options: AutoOptions) -> "Trajectories":
    from markov_gym.rollouts.collector import collect

    given: dict[str, Any] = dict(options)
    arguments = {name: given[name] for name in given.keys() & (_FOR_COLLECTING | _FOR_BOTH)}
    with _own_randomness_kept(env), whole_or_nothing():
        return collect(env, **arguments)


def _for_testing(options: AutoOptions) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _FOR_COLLECTING}


@contextmanager
def _own_randomness_kept(env: EnvSource) -> Iterator[None]:
    """Otherwise every environment built with ``k="auto"`` would go on to play the same episodes."""
    if isinstance(env, gym.Env):
        generator = env.np_random
        yield
        env.np_random = generator
    elif isinstance(env, VectorEnv):
        yield
        env.reset(seed=secrets.randbits(31))
    elif isinstance(env, str | EnvSpec):
        yield
    else:
        # A Stable-Baselines3 VecEnv keeps its seeds and options for the coming reset.
        base = layers(env)[-1]
        seed = base._seeds[0]
        options = list(base._options)
        yield
        base.seed(seed)
        base.set_options(options)
