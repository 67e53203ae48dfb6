"""The saved form of an FQI agent."""

import json
import pickle
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from typing import Any

import numpy as np

from markov_gym.history.layout import WindowLayout
from markov_gym.history.serialization import (
    space_from_json,
    space_to_json,
    variables_from_json,
    variables_to_json,
)
from markov_gym.offline.actions import ActionSet
from markov_gym.offline.iteration.q_function import ForestQ, RegressorQ
from markov_gym.offline.matching import labelled
from markov_gym.offline.protocols import Regressor
from markov_gym.offline.state_inputs import StateInputs
from markov_gym.offline.trees.forest import Forest
from markov_gym.offline.trees.projection import Projection
from markov_gym.state.fitted import FittedState
from markov_gym.support.archive import read_archive, write_archive
from markov_gym.support.errors import InputError
from markov_gym.support.json_values import to_json

KIND, FORMAT_VERSION = "an FQI agent", 2
_PLAIN_ATTRIBUTES = (
    *("gamma", "seed", "use_model", "pessimism", "include_rewards", "tol", "max_iter", "progress"),
    *("order_", "learner_", "n_steps_", "n_iter_", "converged_"),
)


def write(path: str | PathLike[str], agent: Mapping[str, Any]) -> None:
    """Save the attributes of a fitted FQI."""
    layout, actions, q = agent["_layout"], agent["_actions"], agent["_q"]
    state = agent["_state"]
    header = {name: agent[name] for name in _PLAIN_ATTRIBUTES} | {
        "model_error_": agent["model_error_"],
        "include_rewards": (state.state.layout if state else layout).include_rewards,
        "action_grid": np.asarray(agent["action_grid"]).tolist(),
        "observation_variables": variables_to_json(layout.observation_variables),
        "action_variables": variables_to_json(actions.variables),
        "action_space": space_to_json(actions.space),
        "action_levels": actions.levels,
    }
    if state:
        header["state"] = state.state.to_dict()
        header["logged_variables"] = variables_to_json(state.observation_variables)
    arrays = {"tried": q.tried}
    if isinstance(q, RegressorQ):
        arrays["pickled_regressor"] = np.frombuffer(_pickled(q.regressor), np.uint8)
    else:
        header |= {"caution": q.caution, "n_forests": len(q.forests)}
        arrays |= vars(q.projection)
        for number, forest in enumerate(q.forests):
            arrays |= {f"{name}_{number}": array for name, array in vars(forest).items()}
    # Version 2 adds only the state, so without one the file also opens in earlier releases.
    write_archive(path, KIND, 2 if state else 1, json.loads(to_json(header)), arrays)


def read(path: str | PathLike[str], allow_pickle: bool) -> dict[str, Any]:
    """The attributes of a saved FQI."""
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)
    regressor = None
    if "pickled_regressor" in arrays:
        if not allow_pickle:
            raise InputError(
                f"{path} holds a pickled regressor, and unpickling can run any code. If you trust "
                "the file, open it with FQI.load(path, allow_pickle=True)."
            )
        regressor = pickle.loads(arrays["pickled_regressor"].tobytes())
    try:
        variables = variables_from_json(header["action_variables"])
        space = space_from_json(header["action_space"])
        if space is None:
            raise ValueError("the action space is missing")
        actions = ActionSet(variables, tuple(map(np.array, header["action_levels"])), space)
        observed = variables_from_json(header["observation_variables"])
        acted = labelled(variables, space)
        if "state" in header:
            logged = variables_from_json(header["logged_variables"])
            state = StateInputs(FittedState.from_dict(header["state"]), logged, acted)
            layout = WindowLayout(1, observed, acted)
        else:
            state = None
            layout = WindowLayout(header["order_"], observed, acted, header["include_rewards"])
        return {name: header[name] for name in (*_PLAIN_ATTRIBUTES, "action_grid")} | {
            "order": header["order_"],
            "state": state.state if state else None,
            "_state": state,
            "regressor": regressor,
            "selection_": None,
            "model_error_": header.get("model_error_"),
            "_layout": layout,
            "_actions": actions,
            "_q": _forest_q(header, arrays)
            if regressor is None
            else RegressorQ(regressor, layout.action_vectors(actions.rows), arrays["tried"]),
        }
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Save it again.") from error


def _pickled(regressor: Regressor) -> bytes:
    try:
        return pickle.dumps(regressor)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"Cannot save the agent, since its regressor does not pickle ({error}). Define its "
            "classes and functions at the top level of a module."
        ) from error


def _forest_q(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> ForestQ:
    forests = tuple(
        Forest(*(arrays[f"{field.name}_{number}"] for field in fields(Forest)))
        for number in range(header["n_forests"])
    )
    for forest in forests:
        nodes = np.arange(len(forest.children))[:, None]
        if ((forest.children >= 0) & (forest.children <= nodes)).any():
            raise ValueError("a tree has a loop")
    projection = Projection(arrays["centre"], arrays["directions"])
    return ForestQ(projection, forests, arrays["tried"], header["caution"])
