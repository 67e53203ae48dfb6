"""The ``diagnose`` command."""

import json
import sys
import warnings
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import markov_gym as mg
from markov_gym.cli.arguments import allow_local_modules, assignments, function, names
from markov_gym.cli.file_flags import load_options, with_file_flags
from markov_gym.cli.help import flag
from markov_gym.logs.loading import is_data_source
from markov_gym.rollouts.environments import make_env
from markov_gym.support.atomic import check_writable
from markov_gym.support.errors import InputError

_ENVIRONMENT, _TEST, _OUTPUT = "Environment", "Test", "Output"


@with_file_flags
def diagnose(
    target: Annotated[
        str, Argument(help="An environment id (or module:id), a file, or a Minari data set.")
    ],
    steps: Annotated[int | None, flag(_ENVIRONMENT, "Steps to collect (10,000).", min=1)] = None,
    episodes: Annotated[
        int | None, flag(_ENVIRONMENT, "Episodes to collect instead.", min=1)
    ] = None,
    policy: Annotated[
        str | None, flag(_ENVIRONMENT, "random, or a function as MODULE:NAME.")
    ] = None,
    env_option: Annotated[
        list[str] | None, flag(_ENVIRONMENT, "For gym.make. Repeatable.", metavar="NAME=VALUE")
    ] = None,
    *,
    schema: Annotated[Path | None, flag("File", "Read as this file from inspect says.")] = None,
    max_order: Annotated[int, flag(_TEST, "The longest window to try.", min=1)] = 10,
    alpha: Annotated[float, flag(_TEST, "The level of each test.")] = 0.01,
    method: Annotated[str, flag(_TEST, "default, or forest for the paper's test.")] = "default",
    seed: Annotated[int, flag(_TEST, "Seeds the rollouts and the tests.", min=0)] = 0,
    lookback: Annotated[int | None, flag(_TEST, "The most distant lag to try.", min=1)] = None,
    targets: Annotated[str | None, flag(_TEST, "Test only these.", metavar="A,B")] = None,
    context: Annotated[
        str | None,
        flag(_TEST, "Condition on these; logs also take hour, weekday or month.", metavar="A,B"),
    ] = None,
    include_rewards: Annotated[
        bool, flag(_TEST, "The window holds past rewards too.", "--include-rewards")
    ] = False,
    encode: Annotated[
        str | None, flag(_TEST, "Maps an observation to a short vector.", metavar="MODULE:NAME")
    ] = None,
    jobs: Annotated[int, flag(_TEST, "Threads; -1 uses every core.")] = -1,
    as_json: Annotated[bool, flag(_OUTPUT, "Print one JSON object.", "--json")] = False,
    report: Annotated[Path | None, flag(_OUTPUT, "Also write an HTML page here.")] = None,
    **file_flags: Any,
) -> None:
    """Say whether TARGET is Markov, and how long a window makes it so.

    \b
    Examples:
      markov-gym diagnose CartPole-v1 --steps 5000
      markov-gym diagnose log.csv --actions dose --report log.html
    """
    if report is not None:
        check_writable(report)
        for read in filter(Path.exists, (Path(target), schema or Path(target))):
            if report.exists() and report.samefile(read):
                raise InputError(f"--report would overwrite {read}. Name another file.")
    collecting = {"steps": steps, "episodes": episodes, "policy": policy, "env_option": env_option}
    reading: dict[str, Any] = {**load_options(file_flags), "schema": schema}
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
