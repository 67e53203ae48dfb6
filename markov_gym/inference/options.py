"""The options that ``markov_test`` and ``select_order`` share, with their defaults and checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

METHODS = ("default", "forest")


@dataclass
class MarkovTestOptions:
    """:func:`markov_gym.markov_test` describes each option."""

    method: str = "default"
    targets: Sequence[str] | None = None
    context: Sequence[str] | None = None
    lookback: int | None = None
    learner: "BaseEstimator | None" = None
    include_rewards: bool = False
    encode: Callable[[Any], Any] | None = None
    forest_options: Mapping[str, Any] | None = None
    n_jobs: int | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be one of {METHODS}, got {self.method!r}.")
        if self.forest_options and self.method != "forest":
            raise InputError("forest_options needs method='forest'. Pass both, or neither.")
        if self.learner is not None:
            self._check_learner()
        if self.lookback is not None:
            self.lookback = whole_number(self.lookback, "lookback")
        if self.n_jobs == -1:  # scikit-learn's way to ask for all cores
            self.n_jobs = None
        if self.n_jobs is not None:
            self.n_jobs = whole_number(self.n_jobs, "n_jobs")
        if isinstance(self.targets, str):
            self.targets = [self.targets]
        if isinstance(self.context, str):
            self.context = [self.context]

    @property
    def named_variables(self) -> list[str]:
        """The names in ``targets`` and ``context``."""
        return [*(self.targets or ()), *(self.context or ())]

    def _check_learner(self) -> None:
        if self.method == "forest":
            raise InputError("method='forest' has its own learner. Leave out learner= or method=.")
        has_methods = all(hasattr(self.learner, name) for name in ("fit", "predict", "get_params"))
        if isinstance(self.learner, type) or not has_methods:
            raise InputTypeError(
                f"learner must be a scikit-learn regressor such as Ridge(), got {self.learner!r}."
            )


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the options from a function's ``locals()``, so that it need not list them again."""
    return {option.name: arguments[option.name] for option in fields(MarkovTestOptions)}
