"""Settle the windows that depend on the Markov test, once for all the runs of a comparison."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym

from markov_gym.experiments.recipe import Recipe
from markov_gym.experiments.snapshot import Snapshot
from markov_gym.experiments.windows import ComparedWindow, text_fields
from markov_gym.history.options import Lengths, StackOptions, as_one_length
from markov_gym.support.global_seeds import global_seeds
from markov_gym.verdict.results import OrderSelection
from markov_gym.wrappers.auto_order import AutoOptions, collect_and_choose
from markov_gym.wrappers.history_stack import HistoryStackWrapper


class SettledWindows(NamedTuple):
    """The windows with their lengths, the verdict behind them, and the fitted state as a dict."""

    windows: list[ComparedWindow]
    selection: OrderSelection | None
    state: dict[str, Any] | None


def settle_windows(
    windows: list[ComparedWindow], recipe: Snapshot[Recipe], options: AutoOptions
) -> SettledWindows:
    kinds = {window.kind for window in windows}
    lengths: dict[str, Lengths] = {}
    selection = None
    state = None
    if "state" in kinds:
        with _fresh(recipe, options) as (env, own_options):
            wrapper = HistoryStackWrapper(env, "auto", output="state", **own_options)
        assert wrapper.fitted_state is not None
        lengths["state"] = wrapper.fitted_state.k
        selection = wrapper.selection
        state = wrapper.fitted_state.to_dict()
    if kinds & {"auto", "recommended"}:
        with _fresh(recipe, options) as (env, own_options):
            order, selection = collect_and_choose(env, own_options)
            lengths["auto"] = order
            if "recommended" in kinds:
                lengths["recommended"] = _recommended(selection, order, env)
    settled = [replace(window, k=lengths.get(window.kind, window.k)) for window in windows]
    return SettledWindows(settled, selection, state)


@contextmanager
def _fresh(recipe: Snapshot[Recipe], options: AutoOptions) -> Iterator[tuple[gym.Env, AutoOptions]]:
    """A new environment and a copy of the options, so that no test affects another."""
    with (
        global_seeds(0),
        recipe.restored() as own_recipe,
        closing(own_recipe.make()) as env,
        Snapshot(options).restored() as own_options,
    ):
        yield env, own_options


def _recommended(selection: OrderSelection, order: int, env: gym.Env) -> Lengths:
    """``selection.recommended``, as a window of ``env``'s own observations can follow it."""
    if selection.data.pictures:
        return order  # the verdict gives pictures no lengths of their own
    if selection.data.encoded:
        # The names are those of the encoder's outputs, which the agent does not see.
        longest, _ = as_one_length(selection.recommended, StackOptions())
        return longest
    left_out = text_fields(env)
    lengths = {name: n for name, n in selection.recommended.items() if name not in left_out}
    return lengths or 1
