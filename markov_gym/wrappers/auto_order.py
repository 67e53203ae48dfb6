"""Turn a wrapper's ``k`` argument, which may be ``"auto"``, into an integer."""

import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypedDict

import gymnasium as gym
from gymnasium.vector import VectorEnv

from markov_gym.history.stack import make_stack
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from markov_gym.verdict.results import OrderSelection


class AutoOptions(TypedDict, total=False):
    """The arguments of ``collect`` and ``select_order`` that ``k="auto"`` passes on."""

    steps: int | None
    episodes: int | None
    policy: Any
    encode: Callable[[Any], Any] | None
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


_FOR_COLLECTING = {"steps", "episodes", "policy", "encode", "deterministic", "max_episode_steps"}
_FOR_BOTH = {"seed", "progress"}


def resolve_order(
    env: Any, k: int | str, window: dict[str, Any], options: AutoOptions
) -> "tuple[int, OrderSelection | None]":
    """The window length, and the selection behind it if ``k`` is ``"auto"``."""
    check_options(options, *window)
    if not isinstance(k, str):
        return whole_number(k, "k"), None
    if k != "auto":
        raise InputError(f"k must be a whole number of at least 1 or 'auto', got {k!r}.")
    # Refuse a bad space or option before the long work.
    make_stack(
        getattr(env, "single_observation_space", env.observation_space),
        getattr(env, "single_action_space", env.action_space),
        1,
        **window,
    )
    order, selection = collect_and_choose(env, options, bool(window["include_rewards"]))
    if order > 1 and not window["include_actions"]:
        warnings.warn(
            f"k={order} was selected for a window that holds the actions. With "
            "include_actions=False, the stacked observation may still not be Markov.",
            stacklevel=3,
        )
    return order, selection


def check_options(options: AutoOptions, *other_names: str) -> None:
    if unknown := sorted(set(options) - AutoOptions.__optional_keys__):
        known = ", ".join([*other_names, *sorted(AutoOptions.__optional_keys__)])
        raise InputTypeError(f"Unknown option {unknown[0]!r}. The options are {known}.")


def collect_and_choose(
    env: Any, options: AutoOptions, include_rewards: bool = False
) -> "tuple[int, OrderSelection]":
    # Imported here, so that a worker with an integer k never loads the numerical libraries.
    from markov_gym.inference.selection import choose_order
    from markov_gym.rollouts.collector import collect

    given: dict[str, Any] = dict(options)
    with _own_randomness_kept(env):
        data = collect(env, **{n: v for n, v in given.items() if n in _FOR_COLLECTING | _FOR_BOTH})
    order, selection = choose_order(
        data,
        include_rewards=include_rewards,
        **{n: v for n, v in given.items() if n not in _FOR_COLLECTING},
    )
    return int(order), selection


@contextmanager
def _own_randomness_kept(env: Any) -> Iterator[None]:
    """Otherwise every environment built with ``k="auto"`` would go on to play the same episodes."""
    if isinstance(env, gym.Env):
        generator = env.np_random
        yield
        env.np_random = generator
    elif isinstance(env, VectorEnv):
        yield
        env.reset(seed=secrets.randbits(31))
    else:
        yield
