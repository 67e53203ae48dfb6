"""The ``compare`` command."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from markov_gym.cli.arguments import allow_local_modules, assignments


def compare(
    env_id: Annotated[str, Argument(help="An environment id, or module:id.")],
    agent: Annotated[str, Option(help="fqi, or an SB3 algorithm: ppo, dqn, sac, ...")] = "ppo",
    orders: Annotated[
        str, Option(help="Window lengths, auto, or frames:N for Gymnasium's frame stack.")
    ] = "1,auto",
    seeds: Annotated[int, Option(help="Runs for each window.")] = 5,
    steps: Annotated[
        int | None, Option(help="Training steps (50,000), or logged steps for fqi (10,000).")
    ] = None,
    eval_episodes: Annotated[int, Option(help="Evaluation episodes for each run.")] = 20,
    option: Annotated[
        list[str] | None, Option(help="NAME=VALUE for the agent, such as gamma=0.9. Repeatable.")
    ] = None,
    env_option: Annotated[
        list[str] | None, Option(help="NAME=VALUE for the environment. Repeatable.")
    ] = None,
    policy: Annotated[
        str | None, Option(help="'random' ignores the environment's own behaviour policy.")
    ] = None,
    max_order: Annotated[int, Option(help="The longest window that auto tries.")] = 10,
    alpha: Annotated[float, Option(help="The level of auto's tests.")] = 0.01,
    test_steps: Annotated[int, Option(help="Steps that auto collects.")] = 10_000,
    seed: Annotated[int, Option(help="The first run's seed, and auto's.")] = 0,
    checkpoint: Annotated[
        Path | None,
        Option(help="Keep the finished runs in this file, to reuse or extend them later."),
    ] = None,
    jobs: Annotated[int, Option(help="Worker processes; -1 uses every core.")] = 1,
    scheduler: Annotated[str | None, Option(help="Run on this Dask scheduler.")] = None,
    plot: Annotated[Path | None, Option(help="Write the plot here: .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Train one agent with several windows and seeds, and compare the returns.

    If it is interrupted, type the same command again: finished runs are not repeated.
    """
    # Imported here, so that --help and the other commands start quickly.
    from markov_gym.experiments.comparison import compare as run_comparison
    from markov_gym.experiments.comparison_plot import image_format
    from markov_gym.rollouts.environments import make_env
    from markov_gym.support.arguments import whole_number

    if plot is not None:
        image_format(plot)
    allow_local_modules(env_id)
    agent_options = assignments(option, "--option")
    env_options = assignments(env_option, "--env-option")
    request = [env_id, env_option, agent, option, policy, orders, seeds, seed, steps, eval_episodes]
    with (
        # Standard output carries the result alone, whatever the environment or the agent prints.
        redirect_stdout(sys.stderr),
        closing(make_env(env_id, **env_options)) as env,
        nullcontext(checkpoint) if checkpoint else _kept_until_finished(request) as runs_file,
    ):
        comparison = run_comparison(
            env,
            agent,
            orders.split(","),
            range(seed, seed + whole_number(seeds, "--seeds")),
            steps=steps,
            eval_episodes=eval_episodes,
            agent_options=agent_options,
            policy=policy,
            auto={"max_order": max_order, "alpha": alpha, "steps": test_steps, "seed": seed},
            checkpoint=runs_file,
            n_jobs=jobs,
            scheduler=scheduler,
        )
    print(json.dumps(comparison.to_dict()) if as_json else comparison)
    if plot is not None:
        comparison.plot(plot)


@contextmanager
def _kept_until_finished(request: list[Any]) -> Iterator[Path | None]:
    """A checkpoint named after the request. It stays only if it has runs to resume from."""
    if not os.access(Path(), os.W_OK):
        print("This folder is read-only, so runs are not saved. Pass --checkpoint to save them.")
        yield None
        return
    digest = hashlib.sha256(json.dumps(request).encode()).hexdigest()[:10]
    path = Path(f"compare-{digest}.unfinished.jsonl")
    try:
        yield path
    except BaseException:
        if path.is_file() and (finished := path.read_bytes().count(b"\n") - 1) > 0:
            print(f"{finished} finished run(s) are in {path}. The same command resumes from them.")
        else:
            path.unlink(missing_ok=True)
        raise
    path.unlink(missing_ok=True)
