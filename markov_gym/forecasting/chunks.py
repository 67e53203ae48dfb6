"""Work through the rows in fixed chunks, so that memory is flat and threads change nothing."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import ceil
from typing import TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from markov_gym.support.progress import progress_bar

CHUNK_ROWS = 2048
CACHE_BYTES = 192 * 2**20
MAX_THREADS = 8

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some rows of one fold: ``rows`` index the series, ``span`` the list of all tested rows."""

    rows: np.ndarray
    span: slice
    fold: int


Responses = Callable[[Chunk], np.ndarray]


@dataclass(frozen=True)
class FittedResiduals:
    """Call it with a chunk, and with the responses that are wanted if not all are.

    Attributes:
        nonlinear_gains: Gives each response's gain over a linear fit.
    """

    responses: Responses
    forecasts: Callable[[Chunk, np.ndarray | slice], np.ndarray]
    nonlinear_gains: Callable[[], np.ndarray]

    def __call__(self, chunk: Chunk, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.responses(chunk)[:, columns] - self.forecasts(chunk, columns)


def split_into_chunks(rows: np.ndarray, folds: np.ndarray) -> list[Chunk]:
    """Chunks of ``rows``, which are sorted by fold."""
    chunks = []
    for fold in range(folds[-1] + 1):
        first, end = np.searchsorted(folds, [fold, fold + 1])
        n_chunks = ceil((end - first) / CHUNK_ROWS)
        edges = np.linspace(first, end, n_chunks + 1).astype(int)
        for start, stop in pairwise(edges):
            chunks.append(Chunk(rows[start:stop], slice(start, stop), fold))
    return chunks


def cached(build: Responses) -> Responses:
    """Keep the chunks' matrices while they fit the cache, and build the others anew each time."""
    kept: dict[Chunk, np.ndarray] = {}

    def matrix(chunk: Chunk) -> np.ndarray:
        if chunk in kept:
            return kept[chunk]
        values = build(chunk)
        if (len(kept) + 1) * values.nbytes <= CACHE_BYTES:
            kept[chunk] = values
        return values

    return matrix


class Threads:
    """An ordered, lazy map over a pool of threads, which ticks a progress bar."""

    def __init__(self, pool: ThreadPoolExecutor, count: int, tick: Callable[[], object]) -> None:
        self._pool = pool
        self.count = count
        self.tick = tick

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self._pool.submit(work, item))
            if len(pending) > 2 * self.count:
                self.tick()
                yield pending.popleft().result()
        while pending:
            self.tick()
            yield pending.popleft().result()


@contextmanager
def worker_threads(n_jobs: int | None, description: str, progress: bool) -> Iterator[Threads]:
    """Threads that each use one BLAS thread, whose sums do not depend on the number of cores."""
    count = n_jobs or min(cpu_count(), MAX_THREADS)
    with (
        _blas().limit(limits=1),
        ThreadPoolExecutor(count) as pool,
        progress_bar(description, None, " parts", progress) as bar,
    ):
        yield Threads(pool, count, bar.update)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
