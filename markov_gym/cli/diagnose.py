"""The ``diagnose`` command."""

import json
import sys
import warnings
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import markov_gym as mg
from markov_gym.cli.arguments import allow_local_modules, assignments, function, names
from markov_gym.logs.loading import is_data_source
from markov_gym.rollouts.environments import make_env
from markov_gym.support.atomic import check_writable
from markov_gym.support.errors import InputError


def _column(text: str) -> Any:
    return Option(metavar="COL", help=f"Logs: {text}")


def _columns(text: str) -> Any:
    return Option(metavar="A,B", help=f"Logs: {text}")


def diagnose(
    target: Annotated[
        str, Argument(help="An environment id (or module:id), a file, or a Minari data set.")
    ],
    max_order: Annotated[int, Option(min=1, help="The longest window to try.")] = 10,
    alpha: Annotated[float, Option(help="The level of each test.")] = 0.01,
    method: Annotated[str, Option(help="default, or forest for the paper's test.")] = "default",
    seed: Annotated[int, Option(min=0, help="Seeds the rollouts and the tests.")] = 0,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    report: Annotated[Path | None, Option(help="Also write an HTML page here.")] = None,
    lookback: Annotated[int | None, Option(min=1, help="The most distant lag to try.")] = None,
    targets: Annotated[str | None, Option(metavar="A,B", help="Test only these.")] = None,
    context: Annotated[
        str | None,
        Option(metavar="A,B", help="Condition on these; logs also take hour, weekday or month."),
    ] = None,
    include_rewards: Annotated[
        bool, Option("--include-rewards", help="The window holds past rewards too.")
    ] = False,
    encode: Annotated[
        str | None, Option(metavar="MODULE:NAME", help="Maps an observation to a short vector.")
    ] = None,
    jobs: Annotated[int, Option(help="Threads; -1 uses every core.")] = -1,
    steps: Annotated[
        int | None, Option(min=1, help="Environments: steps to collect (10,000).")
    ] = None,
    episodes: Annotated[
        int | None, Option(min=1, help="Environments: episodes to collect instead.")
    ] = None,
    policy: Annotated[
        str | None, Option(help="Environments: random, or a function as MODULE:NAME.")
    ] = None,
    env_option: Annotated[
        list[str] | None, Option(help="Environments: NAME=VALUE for gym.make. Repeatable.")
    ] = None,
    episode: Annotated[str | None, _column("the episode's id.")] = None,
    time: Annotated[str | None, _column("what orders the rows.")] = None,
    observations: Annotated[str | None, _columns("the observations.")] = None,
    actions: Annotated[str | None, _columns("the actions.")] = None,
    reward: Annotated[str | None, _column("the reward.")] = None,
    terminated: Annotated[str | None, _column("true at a terminal step.")] = None,
    truncated: Annotated[str | None, _column("true where an episode was cut.")] = None,
    max_gap: Annotated[str | None, Option(help="Logs: the longest wait that is no gap.")] = None,
    missing: Annotated[str | None, _columns("more words or numbers for no value.")] = None,
    sheet: Annotated[str | None, Option(help="Logs: the workbook's sheet.")] = None,
    header: Annotated[int | None, Option(help="Logs: the line of names; 0 for none.")] = None,
    separator: Annotated[str | None, Option(help="Logs: a character, tab or space.")] = None,
    decimal: Annotated[str | None, Option(help="Logs: the decimal mark.")] = None,
    date_format: Annotated[str | None, Option(help="Logs: such as %d/%m/%Y.")] = None,
    encoding: Annotated[str | None, Option(help="Logs: such as cp1250.")] = None,
) -> None:
    """Say whether TARGET is Markov, and how long a window makes it so."""
    if report is not None:
        check_writable(report)
        if report.exists() and Path(target).exists() and report.samefile(target):
            raise InputError(f"--report would overwrite the data in {target}. Name another file.")
    collecting = {"steps": steps, "episodes": episodes, "policy": policy, "env_option": env_option}
    reading: dict[str, Any] = {
        "episode": names(episode),
        "time": names(time),
        "observations": names(observations),
        "actions": names(actions),
        "reward": reward,
        "terminated": terminated,
        "truncated": truncated,
        "max_gap": max_gap,
        "missing": missing,
        "sheet": sheet,
        "header": header,
        "separator": separator,
        "decimal": decimal,
        "date_format": date_format,
        "encoding": encoding,
    }
    # Standard output carries the result alone, whatever the environment prints.
    with redirect_stdout(sys.stderr):
        encoder = function(encode, "--encode")
        if is_data_source(target):
            if unused := _given(collecting):
                warnings.warn(f"{unused} is for environments. The whole log is used.", stacklevel=1)
            data = mg.load(target, context=names(context), encode=encoder, **reading)
            context = None
        elif unused := _given(reading):
            raise InputError(
                f"{unused} is for logs, and there is no file {target!r}. Check the path, or leave "
                "the flag out for an environment."
            )
        else:
            allow_local_modules(target)
            actor = policy if policy == "random" else function(policy, "--policy")
            with closing(make_env(target, **assignments(env_option, "--env-option"))) as env:
                data = mg.collect(
                    env, steps, episodes=episodes, policy=actor, seed=seed, encode=encoder
                )
        selection = mg.select_order(
            data,
            max_order,
            alpha,
            seed,
            method=method,
            targets=names(targets),
            context=names(context),
            lookback=lookback,
            include_rewards=include_rewards,
            n_jobs=jobs,
        )
    print(json.dumps(selection.to_dict(), allow_nan=False) if as_json else selection)
    if report is not None:
        selection.report(report)
        print(f"Wrote the report to {str(report)!r}.", file=sys.stderr)


def _given(flags: dict[str, Any]) -> str | None:
    """The first of these flags that the user passed."""
    given = (f"--{name.replace('_', '-')}" for name, value in flags.items() if value is not None)
    return next(given, None)
