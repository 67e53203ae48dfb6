"""Test whether an environment or a log is Markov, and stack just enough history.

Importing the package registers the ``markov_gym/...`` environments. Everything else loads on first
use, so that a worker which only needs the wrapper starts as fast as Gymnasium does.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import markov_gym_envs  # noqa: F401  (registers the environments)

if TYPE_CHECKING:
    from markov_gym.data.trajectories import Trajectories
    from markov_gym.experiments.comparison import compare
    from markov_gym.export.exporting import export_onnx
    from markov_gym.inference.checker import check_markov
    from markov_gym.inference.selection import markov_test, select_order
    from markov_gym.logs.binning import bin_events
    from markov_gym.logs.loading import guess_schema, load
    from markov_gym.logs.schema import Schema
    from markov_gym.offline.fqe import FQE
    from markov_gym.offline.fqi import FQI
    from markov_gym.rollouts.collector import collect
    from markov_gym.state.fitted import FittedState
    from markov_gym.state.fitting import fit_state
    from markov_gym.state.offline import stack_history
    from markov_gym.support.errors import InputError, InputTypeError
    from markov_gym.verdict.results import MarkovTestResult, OrderSelection
    from markov_gym.wrappers.history_stack import HistoryStackWrapper
    from markov_gym.wrappers.vector_history_stack import VectorHistoryStackWrapper

__version__ = "0.3.0"

__all__ = [
    "FQE",
    "FQI",
    "FittedState",
    "HistoryStackWrapper",
    "InputError",
    "InputTypeError",
    "MarkovTestResult",
    "OrderSelection",
    "Schema",
    "Trajectories",
    "VectorHistoryStackWrapper",
    "bin_events",
    "check_markov",
    "collect",
    "compare",
    "export_onnx",
    "fit_state",
    "guess_schema",
    "load",
    "markov_test",
    "select_order",
    "stack_history",
]

_MODULES = {
    "FQE": "offline.fqe",
    "FQI": "offline.fqi",
    "FittedState": "state.fitted",
    "HistoryStackWrapper": "wrappers.history_stack",
    "InputError": "support.errors",
    "InputTypeError": "support.errors",
    "MarkovTestResult": "verdict.results",
    "OrderSelection": "verdict.results",
    "Schema": "logs.schema",
    "Trajectories": "data.trajectories",
    "VectorHistoryStackWrapper": "wrappers.vector_history_stack",
    "bin_events": "logs.binning",
    "check_markov": "inference.checker",
    "collect": "rollouts.collector",
    "compare": "experiments.comparison",
    "export_onnx": "export.exporting",
    "fit_state": "state.fitting",
    "guess_schema": "logs.loading",
    "load": "logs.loading",
    "markov_test": "inference.selection",
    "select_order": "inference.selection",
    "stack_history": "state.offline",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'markov_gym' has no attribute {name!r}")
    return getattr(import_module(f"markov_gym.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
