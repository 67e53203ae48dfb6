"""The ``compare`` command."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from markov_gym.cli.arguments import allow_local_modules, assignments
from markov_gym.cli.help import flag
from markov_gym.cli.output import prints_to_stderr

_RUNS = "Runs"
_TEST = "Auto, recommended and state"
_WORK = "Workers and resuming"
_OUTPUT = "Output"


def compare(
    env_id: Annotated[str, Argument(help="An environment id, or module:id.")],
    agent: Annotated[str, flag(_RUNS, "fqi, or an SB3 algorithm: ppo, dqn, sac, ...")] = "ppo",
    orders: Annotated[
        str, flag(_RUNS, "Window lengths, auto, recommended, state, or frames:N for a frame stack.")
    ] = "1,auto",
    seeds: Annotated[int, flag(_RUNS, "Runs for each window.")] = 5,
    steps: Annotated[
        int | None, flag(_RUNS, "Training steps (50,000), or logged steps for fqi (10,000).")
    ] = None,
    eval_episodes: Annotated[int, flag(_RUNS, "Evaluation episodes for each run.")] = 20,
    option: Annotated[
        list[str] | None, flag(_RUNS, "NAME=VALUE for the agent, such as gamma=0.9. Repeatable.")
    ] = None,
    env_option: Annotated[
        list[str] | None, flag(_RUNS, "NAME=VALUE for the environment. Repeatable.")
    ] = None,
    policy: Annotated[
        str | None, flag(_TEST, "Makes their data, and fqi's: random, or MODULE:NAME.")
    ] = None,
    max_order: Annotated[int, flag(_TEST, "The longest window to try.")] = 10,
    alpha: Annotated[float, flag(_TEST, "The level of each test.")] = 0.01,
    test_steps: Annotated[int, flag(_TEST, "Steps to collect.")] = 10_000,
    seed: Annotated[int, flag(_RUNS, "The first run's seed, and the test's.")] = 0,
    checkpoint: Annotated[
        Path | None, flag(_WORK, "Keep the finished runs in this file, to reuse or extend them.")
    ] = None,
    jobs: Annotated[int, flag(_WORK, "Worker processes; -1 uses every core.")] = 1,
    scheduler: Annotated[str | None, flag(_WORK, "Run on this Dask scheduler.")] = None,
    plot: Annotated[Path | None, flag(_OUTPUT, "Write the plot here: .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, flag(_OUTPUT, "Print one JSON object.", "--json")] = False,
) -> None:
    """Train one agent with several windows and seeds, and compare the returns.

    If it is interrupted, type the same command again: finished runs are not repeated.

    \b
    Example:
      markov-gym compare markov_gym/DelayedPendulum-v0 --orders 1,frames:4,recommended,state
    """
    # Imported here, so that --help and the other commands start quickly.
    from markov_gym.experiments.comparison import compare as run_comparison
    from markov_gym.experiments.comparison_plot import image_format
    from markov_gym.rollouts.environments import make_env
    from markov_gym.support.arguments import whole_number

    if plot is not None:
        image_format(plot)
    allow_local_modules(env_id)
    allow_local_modules(policy or "")
    agent_options = assignments(option, "--option")
    env_options = assignments(env_option, "--env-option")
    request = [env_id, env_option, agent, option, policy, orders, seeds, seed, steps, eval_episodes]
    with (
        prints_to_stderr(),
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
        n_lines = path.read_bytes().count(b"\n") if path.is_file() else 0
        finished = n_lines - 1  # the first line is the header
        if finished > 0:
            print(f"{finished} finished run(s) are in {path}. The same command resumes from them.")
        else:
            path.unlink(missing_ok=True)
        raise
    path.unlink(missing_ok=True)
