"""Run many independent jobs through joblib or Dask, and resume after an interruption."""

import json
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from markov_gym.experiments.run_log import RunLog
from markov_gym.support.errors import InputError
from markov_gym.support.interrupts import whole_or_nothing
from markov_gym.support.json_values import to_json
from markov_gym.support.progress import progress_bar

CONNECT_SECONDS = 10
# Thread limits and the seeds of some libraries belong to a whole process, so the threads of one
# Dask worker must take turns for a seed to give one result.
_ONE_JOB_AT_A_TIME = threading.RLock()

_Call = Callable[[], tuple[str, Any]]


def run_jobs(
    function: Callable[..., Any],
    jobs: Sequence[Mapping[str, Any]],
    *,
    settings: Mapping[str, Any] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    description: str = "Running",
    progress: bool = True,
) -> list[Any]:
    """``function(**job)`` for each job, in the order of ``jobs``, each on one thread.

    Args:
        function: Must pickle, and return JSON values (NumPy ones are converted). Bind what all
            jobs share with ``functools.partial``.
        jobs: Keyword arguments, as JSON values. Equal jobs run once.
        settings: All else that the results depend on. A checkpoint made with other settings is
            refused; one made with other jobs is extended.
        checkpoint: A JSON Lines file that gets each result as it comes, and is resumed from.
        n_jobs: Local worker processes; -1 uses every core.
        scheduler: The address of a Dask scheduler, to run there instead.

    Returns:
        One result for each job, as JSON would give it back.

    Raises:
        InputError: ``n_jobs`` is invalid, or the checkpoint is damaged or has other settings.
        OSError: The checkpoint cannot be written, or the scheduler cannot be reached.
        ImportError: ``scheduler`` needs the extra ``dask``.

    >>> run_jobs(dict, [{"seed": 0}, {"seed": 1}])
    [{'seed': 0}, {'seed': 1}]
    """
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of processes, or -1 for all, got {n_jobs!r}.")
    log = RunLog(checkpoint, settings or {})
    unique = {to_json(job): job for job in jobs}
    pending = {key: job for key, job in unique.items() if key not in log.results}
    if pending:
        n_resumed = len(unique) - len(pending)
        if n_resumed:
            description += f" ({n_resumed} saved earlier)"
        calls = [partial(_call, function, key, job) for key, job in pending.items()]
        finished = (
            _on_this_machine(calls, n_jobs) if scheduler is None else _on_dask(calls, scheduler)
        )
        with closing(finished), progress_bar(description, len(pending), "run", progress) as bar:
            for key, result in finished:
                log.add(key, result)
                bar.update()
    return [log.results[to_json(job)] for job in jobs]


def _call(function: Callable[..., Any], key: str, job: Mapping[str, Any]) -> tuple[str, Any]:
    with _ONE_JOB_AT_A_TIME, threadpool_limits(1), whole_or_nothing():
        # Through JSON, so that a fresh result and a resumed one are the same.
        return key, json.loads(to_json(function(**job), sort_keys=False))


def _on_this_machine(calls: list[_Call], n_jobs: int) -> Generator[tuple[str, Any], None, None]:
    parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    yield from parallel(joblib.delayed(call)() for call in calls)


def _on_dask(calls: list[_Call], scheduler: str) -> Generator[tuple[str, Any], None, None]:
    # Not through joblib, which keeps the work here when the cluster has a single thread.
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ImportError(
            "Running on a Dask scheduler needs the extra 'dask': pip install 'markov-gym[dask]'."
        ) from error
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Start it, or correct the "
            "address, which looks like tcp://HOST:PORT."
        ) from error
    with closing(client):
        futures = [client.submit(call, pure=False) for call in calls]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
