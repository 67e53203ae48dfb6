"""Train one agent with several windows and seeds, to see whether the history pays."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from inspect import signature
from numbers import Integral
from os import PathLike
from types import FunctionType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from markov_gym.experiments.comparison_result import Comparison
from markov_gym.experiments.comparison_run import train_and_play
from markov_gym.experiments.recipe import Recipe
from markov_gym.experiments.runs import run_jobs
from markov_gym.experiments.snapshot import Snapshot
from markov_gym.experiments.tested_windows import settle_windows
from markov_gym.experiments.window_result import WindowResult
from markov_gym.experiments.windows import ComparedWindow, natural_output, parse_orders
from markov_gym.history.options import checked_lengths
from markov_gym.rollouts.budget import DEFAULT_STEPS
from markov_gym.rollouts.policies import named_policy
from markov_gym.rollouts.protocols import PolicyChoice
from markov_gym.support.arguments import whole_number
from markov_gym.support.atomic import check_writable
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions, check_options

TRAINING_STEPS = 50_000
_OPTIONS_SET_HERE = {"seed", "order", "env", "include_rewards", "state"}


def compare(
    env: str | EnvSpec | gym.Env,
    agent: str = "ppo",
    orders: Sequence[int | str] = (1, "auto"),
    seeds: int | Sequence[int] = 5,
    *,
    steps: int | None = None,
    eval_episodes: int = 20,
    agent_options: Mapping[str, Any] | None = None,
    policy: PolicyChoice = None,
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
        orders: Each is a window length, ``"auto"`` for the selected one, ``"recommended"`` for
            ``selection.recommended``, ``"state"`` for the fitted state, or ``"frames:N"`` for
            Gymnasium's stack of N observations without actions. The first is the baseline.
        seeds: How many, counting from 0, or a list of them.
        steps: Training steps (default 50,000), or for FQI the steps to log (default 10,000).
        eval_episodes: Episodes that each trained agent plays, deterministically.
        agent_options: Arguments of the agent's constructor. SB3 agents also take ``n_envs``,
            and ``normalize=True`` to train under a VecNormalize. Their ``policy`` is a
            convolutional one if the observation holds a picture.
        policy: Makes the data for FQI and for the Markov test, as in ``collect``. It may also be
            named, as ``"module:name"``. Each run starts from a copy of it.
        auto: Options for the test behind ``"auto"``, ``"recommended"`` and ``"state"``, as
            ``HistoryStackWrapper`` takes them. Those windows are chosen once for all runs.
        checkpoint: A file that keeps each finished run. A later call resumes from it.
        n_jobs: Local worker processes; -1 uses every core. The results do not depend on it.
        scheduler: The address of a Dask scheduler, to run there instead.

    Returns:
        The returns by window and seed, with intervals. No argument is changed.

    Raises:
        InputError: An id, agent, order or option is invalid, the agent does not suit the spaces,
            or the checkpoint was made with other settings.
        InputTypeError: An argument is of the wrong kind, or ``env`` has no spec.
        OSError: The checkpoint cannot be written, or the scheduler cannot be reached.
        ImportError: The extra ``sb3`` or ``dask`` is needed.

    >>> import markov_gym as mg
    >>> comparison = mg.compare("markov_gym/Tiger-v0", "fqi", [1, 3], 1, steps=500, eval_episodes=2)
    >>> [result.label for result in comparison.results]
    ['k=1', 'k=3']
    """
    windows = parse_orders(orders)
    seed_list = _parse_seeds(seeds)
    options = dict(agent_options or {})
    agent = _checked_agent(agent, options)
    default_steps = DEFAULT_STEPS if agent == "fqi" else TRAINING_STEPS
    steps = whole_number(default_steps if steps is None else steps, "steps")
    eval_episodes = whole_number(eval_episodes, "eval_episodes")
    check_options(auto or {})
    if checkpoint is not None:
        check_writable(checkpoint)
    behavior = named_policy(policy)
    recipe = Recipe.of(env)
    output = _output(recipe, agent, options)
    recipe_copies = Snapshot(recipe)

    test_options: AutoOptions = {"policy": behavior, "progress": progress, **(auto or {})}
    windows, selection, state = settle_windows(windows, recipe_copies, test_options)
    # A checkpoint knows a state by its digest, so runs on another state are never mixed in.
    digest = hashlib.sha256(json.dumps(state).encode()).hexdigest()[:16]
    shared: dict[str, Any] = {"agent": agent, "steps": steps, "eval_episodes": eval_episodes}
    settings = _described(
        {
            "env": recipe.identity(),
            **shared,
            "agent_options": options,
            "policy": policy if agent == "fqi" else None,
        }
    )
    run = partial(
        train_and_play,
        recipe_copies,
        agent_options=Snapshot(options),
        policy=Snapshot(behavior if agent == "fqi" else None),
        states={} if state is None else {digest: state},
        **shared,
    )
    episode_returns = run_jobs(
        run,
        [_job(window, seed, output, digest) for seed in seed_list for window in windows],
        settings=settings,
        checkpoint=checkpoint,
        n_jobs=n_jobs,
        scheduler=scheduler,
        description="Training",
        progress=progress,
    )
    returns = np.mean(episode_returns, axis=1).reshape(len(seed_list), len(windows))
    return Comparison(
        env=recipe.spec.id,
        agent=agent,
        steps=steps,
        eval_episodes=eval_episodes,
        seeds=seed_list,
        agent_options=settings["agent_options"],
        results=_results(windows, returns),
        selection=None if selection is None else selection.to_dict(),
        state=state,
        output=output,
        recommended=_recommended(windows),
    )


def _results(windows: list[ComparedWindow], returns: np.ndarray) -> tuple[WindowResult, ...]:
    """``returns`` has a row for each seed, and a column for each window."""
    results = []
    for column, window in enumerate(windows):
        baseline = returns[:, 0] if column else None
        results.append(WindowResult.of(window.label, window.longest, returns[:, column], baseline))
    return tuple(results)


def _recommended(windows: list[ComparedWindow]) -> int | dict[str, int] | None:
    for window in windows:
        if window.kind == "recommended":
            return checked_lengths(window.k)
    return None


def _job(window: ComparedWindow, seed: int, output: str, digest: str) -> dict[str, Any]:
    """The arguments of one run. Defaults are left out, as existing checkpoints have them."""
    job: dict[str, Any] = {"k": window.k, "frames_only": window.kind == "frames", "seed": seed}
    if window.kind == "state":
        job |= {"output": "state", "state": digest}
    elif output != "flat":
        job["output"] = output
    return job


def _output(recipe: Recipe, agent: str, options: Mapping[str, Any]) -> str:
    if agent == "fqi":
        return "flat"
    from markov_gym.sb3.training import output_for

    with closing(recipe.make()) as env:
        return output_for(agent, options, natural_output(env))


def _parse_seeds(seeds: Any) -> tuple[int, ...]:
    if isinstance(seeds, Integral) or np.ndim(seeds) == 0:
        return tuple(range(whole_number(seeds, "seeds")))
    listed = tuple(whole_number(seed, "seed", minimum=0) for seed in seeds)
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds is {seeds!r}. List at least one, and each only once.")
    return listed


def _checked_agent(agent: str, options: Mapping[str, Any]) -> str:
    """The agent's name in lower case. A wrong name or option is refused before the long work."""
    if not isinstance(agent, str):
        raise InputTypeError(f"agent must be a name such as 'fqi' or 'ppo', got {agent!r}.")
    taken = sorted(options.keys() & _OPTIONS_SET_HERE)
    if taken:
        raise InputError(f"The comparison sets {taken[0]!r} itself. Remove it from the options.")
    name = agent.lower()
    if name != "fqi":
        from markov_gym.sb3.training import check_algorithm

        check_algorithm(name, options)
        return name
    from markov_gym.offline.fqi import FQI

    known = signature(FQI).parameters
    unknown = sorted(options.keys() - known)
    if unknown:
        raise InputTypeError(f"FQI has no option {unknown[0]!r}. It has {', '.join(known)}.")
    return name


def _described(settings: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(settings, default=_description))


def _description(value: Any) -> Any:
    """A function or class counts as the same if its name is, any other object if its repr is."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, FunctionType | type) and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    return repr(value)
