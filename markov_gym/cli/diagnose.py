"""The ``diagnose`` command."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import markov_gym as mg
from markov_gym.cli.arguments import assignments, names
from markov_gym.cli.file_flags import load_options, with_file_flags
from markov_gym.cli.help import flag
from markov_gym.cli.next_code import verdict_text
from markov_gym.cli.output import prints_to_stderr
from markov_gym.cli.sources import EnvironmentSource, LogSource
from markov_gym.logs.loading import is_data_source
from markov_gym.support.atomic import check_writable
from markov_gym.support.errors import InputError

_ENVIRONMENT = "Environment"
_TEST = "Test"
_OUTPUT = "Output"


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
    seconds: Annotated[
        float | None, flag(_ENVIRONMENT, "Stop collecting after this long, and test what there is.")
    ] = None,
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
    save: Annotated[
        Path | None, flag(_OUTPUT, "Keep the steps in this .npz file, to diagnose or load later.")
    ] = None,
    **file_flags: Any,
) -> None:
    """Say whether TARGET is Markov, and how long a window makes it so.

    \b
    Examples:
      markov-gym diagnose CartPole-v1 --steps 5000
      markov-gym diagnose LunarLander-v3 --seconds 60 --save rollouts.npz
      markov-gym diagnose log.csv --actions dose --report log.html
    """
    _check_outputs({"--report": report, "--save": save}, inputs=[Path(target), schema])
    collecting = {"steps": steps, "episodes": episodes, "seconds": seconds, "policy": policy}
    environment_flag = _first_given({**collecting, "env_option": env_option})
    reading: dict[str, Any] = {**load_options(file_flags), "schema": schema}
    file_flag = _first_given(reading)

    source: LogSource | EnvironmentSource
    if is_data_source(target):
        if environment_flag:
            message = f"{environment_flag} is for environments. The whole log is used."
            warnings.warn(message, stacklevel=1)
        source = LogSource(target, {**reading, "context": names(context)}, encode)
        context = None  # the log now holds it
    elif file_flag:
        raise InputError(
            f"{file_flag} is for logs, and there is no file {target!r}. Check the path, or leave "
            "the flag out for an environment."
        )
    else:
        env_options = assignments(env_option, "--env-option")
        source = EnvironmentSource(target, env_options, {**collecting, "seed": seed}, encode)

    with prints_to_stderr():
        data = source.data(save)
        if save is not None:
            print(f"Saved {data.n_steps:,} step(s) to {str(save)!r}.", file=sys.stderr)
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
    if as_json:
        print(json.dumps(selection.to_dict(), allow_nan=False))
    else:
        print(verdict_text(selection, source.definitions(selection.data, save)))
    if report is not None:
        selection.report(report)
        print(f"Wrote the report to {str(report)!r}.", file=sys.stderr)


def _check_outputs(outputs: dict[str, Path | None], inputs: list[Path | None]) -> None:
    """Before the long work, refuse a file that cannot be written or that would replace another."""
    taken = [path for path in inputs if path is not None]
    for flag_name, path in outputs.items():
        if path is None:
            continue
        check_writable(path)
        for other in taken:
            if _are_one_file(path.expanduser(), other):
                raise InputError(f"{flag_name} would overwrite {other}. Name another file.")
        taken.append(path.expanduser())


def _are_one_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()


def _first_given(flags: dict[str, Any]) -> str | None:
    """The first of these flags that the user passed."""
    given = (f"--{name.replace('_', '-')}" for name, value in flags.items() if value is not None)
    return next(given, None)
