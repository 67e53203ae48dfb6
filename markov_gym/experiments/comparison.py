"""Train one agent with several windows and seeds, to see whether the history pays."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from numbers import Integral
from os import PathLike
from types import FunctionType
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from markov_gym.experiments.comparison_result import Comparison, WindowResult
from markov_gym.experiments.comparison_run import train_and_play
from markov_gym.experiments.runs import run_jobs
from markov_gym.rollouts.environments import make_env
from markov_gym.support.arguments import whole_number
from markov_gym.support.atomic import check_writable
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions, check_options, collect_and_choose

LOGGED_STEPS, TRAINING_STEPS = 10_000, 50_000


class _Window(NamedTuple):
    k: int | None  # None until "auto" has chosen it
    frames_only: bool = False


def compare(
    env: str | EnvSpec | gym.Env,
    agent: str = "ppo",
    orders: Sequence[int | str] = (1, "auto"),
    seeds: int | Sequence[int] = 5,
    *,
    steps: int | None = None,
    eval_episodes: int = 20,
    agent_options: Mapping[str, Any] | None = None,
    policy: Any = None,
    auto: AutoOptions | None = None,
    checkpoint: str | PathLike[str] | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> Comparison:
    """Train ``agent`` once for each window and seed, and evaluate it on fresh episodes.

    Args:
        env: An id, a spec, or an environment from ``gymnasium.make``; each run builds its own.
        agent: ``"fqi"``, or a Stable-Baselines3 algorithm such as ``"ppo"``, ``"dqn"``, ``"sac"``.
        orders: Each is a window length, ``"auto"`` for the selected one, or ``"frames:N"`` for
            Gymnasium's stack of N observations without actions. The first is the baseline.
        seeds: How many, counting from 0, or a list of them.
        steps: Training steps (default 50,000), or for FQI the steps to log (default 10,000).
        eval_episodes: Episodes that each trained agent plays, deterministically.
        agent_options: Arguments of the agent's constructor. SB3 agents also take ``n_envs``,
            and ``normalize=True`` to train under a VecNormalize.
        policy: Makes the data for FQI and for ``"auto"``, as in ``collect``.
        auto: Options for ``"auto"``, as ``HistoryStackWrapper`` takes them. It selects once.
        checkpoint: A file that keeps each finished run. A later call resumes from it.
        n_jobs: Local worker processes; -1 uses every core. The results do not depend on it.
        scheduler: The address of a Dask scheduler, to run there instead.
    """
    windows, seed_list = _parse_orders(orders), _parse_seeds(seeds)
    agent = _agent_name(agent)
    default_steps = LOGGED_STEPS if agent == "fqi" else TRAINING_STEPS
    shared: dict[str, Any] = {
        "agent": agent,
        "agent_options": dict(agent_options or {}),
        "steps": whole_number(default_steps if steps is None else steps, "steps"),
        "eval_episodes": whole_number(eval_episodes, "eval_episodes"),
        "policy": policy if agent == "fqi" else None,
    }
    if taken := sorted({"seed", "order", "env", "include_rewards"} & set(shared["agent_options"])):
        raise InputError(f"The comparison sets {taken[0]!r} itself. Remove it from the options.")
    check_options(auto or {})
    if checkpoint is not None:
        check_writable(checkpoint)
    spec = _spec(env)

    selected, selection = 0, None
    if any(window.k is None for window in windows):
        options: AutoOptions = {"policy": policy, "progress": progress, **(auto or {})}
        selected, selection = collect_and_choose(spec, options)
    settings = _described({"env": _identity(spec), **shared})
    episode_returns = run_jobs(
        partial(train_and_play, spec, **shared),
        [
            {"k": window.k or selected, "frames_only": window.frames_only, "seed": seed}
            for seed in seed_list
            for window in windows
        ],
        settings=settings,
        checkpoint=checkpoint,
        n_jobs=n_jobs,
        scheduler=scheduler,
        description="Training",
        progress=progress,
    )
    returns = np.mean(episode_returns, axis=1).reshape(len(seed_list), len(windows)).T
    results = tuple(
        WindowResult.of(_label(w, selected), w.k or selected, returns[i], returns[0] if i else None)
        for i, w in enumerate(windows)
    )
    return Comparison(
        spec.id,
        agent,
        shared["steps"],
        shared["eval_episodes"],
        seed_list,
        settings["agent_options"],
        results,
        None if selection is None else selection.to_dict(),
    )


def _parse_orders(orders: Sequence[int | str]) -> list[_Window]:
    windows = []
    for order in orders.split(",") if isinstance(orders, str) else np.array(orders, object).flat:
        found = re.fullmatch(r"auto|(frames:)?([1-9]\d*)", str(order).strip())
        if not found:
            raise InputError(
                f"orders holds {order!r}. Each must be a whole number of at least 1, 'auto', or "
                "'frames:N' for Gymnasium's stack of N observations."
            )
        windows.append(_Window(int(found[2]) if found[2] else None, bool(found[1])))
    if not windows or len(set(windows)) < len(windows):
        raise InputError(f"orders is {orders!r}. List at least one, and each only once.")
    return windows


def _parse_seeds(seeds: Any) -> tuple[int, ...]:
    if isinstance(seeds, Integral) or np.ndim(seeds) == 0:
        return tuple(range(whole_number(seeds, "seeds")))
    listed = tuple(whole_number(seed, "seed", minimum=0) for seed in seeds)
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds is {seeds!r}. List at least one, and each only once.")
    return listed


def _agent_name(agent: str) -> str:
    if not isinstance(agent, str):
        raise InputTypeError(f"agent must be a name such as 'fqi' or 'ppo', got {agent!r}.")
    if (name := agent.lower()) != "fqi":
        from markov_gym.sb3.training import find_algorithm

        find_algorithm(name)
    return name


def _spec(env: str | EnvSpec | gym.Env) -> EnvSpec:
    recipe = env.spec if isinstance(env, gym.Env) else env
    if not isinstance(recipe, str | EnvSpec):
        raise InputTypeError(
            f"Each run rebuilds the environment, and {env!r} has no spec to do it from. Register "
            "it with gymnasium.register, and pass its id."
        )
    with closing(make_env(recipe)) as built:
        assert built.spec is not None
        return built.spec


def _identity(spec: EnvSpec) -> dict[str, Any]:
    wrappers = [[wrapper.name, wrapper.kwargs] for wrapper in spec.additional_wrappers]
    return {"id": spec.id, **spec.kwargs, "limit": spec.max_episode_steps, "wrappers": wrappers}


def _described(settings: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(settings, default=_description))


def _description(value: Any) -> Any:
    """A function or class counts as the same if its name is, any other object if its repr is."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, FunctionType | type) and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    return repr(value)


def _label(window: _Window, selected: int) -> str:
    if window.frames_only:
        return f"{window.k} frames, no actions"
    return f"k={window.k}" if window.k else f"k={selected} (selected)"
