"""A check for an environment author's test suite."""

from os import PathLike
from typing import Any

from markov_gym.inference.selection import markov_test
from markov_gym.rollouts.collector import collect
from markov_gym.rollouts.protocols import Encoder, EnvSource, PolicyChoice
from markov_gym.support.arguments import significance_level
from markov_gym.support.interrupts import whole_or_nothing
from markov_gym.verdict.text import test_text


def check_markov(
    env: EnvSource,
    *,
    order: int = 1,
    steps: int = 10_000,
    policy: PolicyChoice = None,
    alpha: float = 0.001,
    seed: int = 0,
    encode: Encoder | None = None,
    seconds: float | None = None,
    save: str | PathLike[str] | None = None,
    **options: Any,
) -> None:
    """Pass quietly if ``env`` is Markov, or raise AssertionError with the reason.

    Too little data to tell fails too. The level is strict, so that a sound environment seldom
    fails a suite; the seed makes the outcome repeatable.

    Args:
        env: Anything that ``collect`` takes; ``steps``, ``policy``, ``encode``, ``seconds`` and
            ``save`` go there too.
        order: The window that should be enough.
        options: Passed to ``markov_test``, for example ``targets`` or ``lookback``.

    Raises:
        AssertionError: The order is too short, or there are too few steps to tell.
        ValueError: An option is invalid, or the environment cannot be made.

    >>> import markov_gym as mg
    >>> mg.check_markov("CartPole-v1", steps=2000)
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    alpha = significance_level(alpha, usual=0.001)
    with whole_or_nothing():
        data = collect(
            env,
            steps,
            policy=policy,
            seed=seed,
            encode=encode,
            progress=False,
            seconds=seconds,
            save=save,
        )
    options.setdefault("progress", False)
    test = markov_test(data, order, seed, **options)
    name = data.source or "The environment"
    if test.pvalue <= alpha:
        claim = "not Markov" if order == 1 else f"not of order {order}"
        raise AssertionError(
            f"{name} is {claim} under {data.policy}.\n{test_text(test, alpha)}\n"
            "Add the missing state to the observation, or wrap the environment in "
            "HistoryStackWrapper(env, k='auto')."
        )
    if not test.enough_data:
        raise AssertionError(
            f"Cannot tell from {data.n_steps:,} steps whether order {order} is enough for {name}. "
            "Pass a larger steps=, and more seconds= if that is set."
        )
