"""The saved form of an FQI agent."""

import json
import pickle
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from typing import Any, Literal, NamedTuple

import numpy as np

from markov_gym.history.serialization import (
    space_from_json,
    space_to_json,
    variables_from_json,
    variables_to_json,
)
from markov_gym.history.spacing import SpacedWindow
from markov_gym.offline.actions import ActionSet
from markov_gym.offline.iteration.q_function import ForestQ, QFunction, RegressorQ
from markov_gym.offline.matching import labelled
from markov_gym.offline.protocols import Regressor
from markov_gym.offline.state_inputs import StateInputs
from markov_gym.offline.trees.forest import Forest
from markov_gym.offline.trees.projection import Projection
from markov_gym.offline.windows import checked_order, window_of
from markov_gym.state.fitted import FittedState
from markov_gym.support.archive import read_archive, write_archive
from markov_gym.support.errors import InputError
from markov_gym.support.json_values import to_json

KIND = "an FQI agent"
# Version 2 added the state, and version 3 a dict of lengths. A file has the lowest version that
# holds it, so that it opens in as many releases as possible.
FORMAT_VERSION = 3
_PLAIN_SETTINGS = ("gamma", "seed", "use_model", "pessimism", "tol", "max_iter", "progress")

FittedOrder = int | dict[str, int] | Literal["state"]


class LearnedPolicy(NamedTuple):
    """All that an agent needs to act."""

    order: FittedOrder
    window: SpacedWindow
    state: StateInputs | None
    actions: ActionSet
    q: QFunction


class FitSummary(NamedTuple):
    """The agent's attributes of these names, which are also the keys in the file."""

    learner_: str
    model_error_: float | None
    n_steps_: int
    n_iter_: int
    converged_: bool


class SavedAgent(NamedTuple):
    settings: dict[str, Any]
    policy: LearnedPolicy
    summary: FitSummary


def write(path: str | PathLike[str], agent: SavedAgent) -> None:
    policy = agent.policy
    layout = policy.window.layout
    header = {name: agent.settings[name] for name in _PLAIN_SETTINGS}
    header |= agent.summary._asdict()
    header |= {
        "order_": policy.order,
        "include_rewards": layout.include_rewards,
        "action_grid": np.asarray(agent.settings["action_grid"]).tolist(),
        "observation_variables": variables_to_json(layout.observation_variables),
        "action_variables": variables_to_json(policy.actions.variables),
        "action_space": space_to_json(policy.actions.space),
        "action_levels": policy.actions.levels,
    }
    version = 3 if isinstance(policy.order, dict) else 1
    if policy.state:
        version = 2
        header["state"] = policy.state.state.to_dict()
        header["include_rewards"] = policy.state.state.layout.include_rewards
        header["logged_variables"] = variables_to_json(policy.state.observation_variables)

    q = policy.q
    arrays = {"tried": q.tried}
    if isinstance(q, RegressorQ):
        arrays["pickled_regressor"] = np.frombuffer(_pickled(q.regressor), np.uint8)
    else:
        header |= {"caution": q.caution, "n_forests": len(q.forests)}
        arrays |= {"centre": q.projection.centre, "directions": q.projection.directions}
        for number, forest in enumerate(q.forests):
            for field in fields(Forest):
                arrays[f"{field.name}_{number}"] = getattr(forest, field.name)
    write_archive(path, KIND, version, json.loads(to_json(header)), arrays)


def read(path: str | PathLike[str], allow_pickle: bool) -> SavedAgent:
    header, arrays = read_archive(path, KIND, FORMAT_VERSION)
    regressor = None
    if "pickled_regressor" in arrays:
        if not allow_pickle:
            raise InputError(
                f"{path} holds a pickled regressor, and unpickling can run any code. If you trust "
                "the file, open it with FQI.load(path, allow_pickle=True)."
            )
        regressor = pickle.loads(arrays["pickled_regressor"].tobytes())
    header = {"model_error_": None, **header}  # the first release had no check of the model
    try:
        policy = _policy(header, arrays, regressor)
        summary = FitSummary(*(header[name] for name in FitSummary._fields))
        names = (*_PLAIN_SETTINGS, "include_rewards", "action_grid")
        settings = {name: header[name] for name in names}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Save it again.") from error
    settings["order"] = policy.order
    settings["regressor"] = regressor
    settings["state"] = policy.state.state if policy.state else None
    return SavedAgent(settings, policy, summary)


def _policy(
    header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], regressor: Regressor | None
) -> LearnedPolicy:
    space = space_from_json(header["action_space"])
    if space is None:
        raise ValueError("the action space is missing")
    levels = tuple(map(np.array, header["action_levels"]))
    actions = ActionSet(variables_from_json(header["action_variables"]), levels, space)
    observed = variables_from_json(header["observation_variables"])
    acted = labelled(actions.variables, space)

    order: FittedOrder
    if "state" in header:
        logged = variables_from_json(header["logged_variables"])
        state = StateInputs(FittedState.from_dict(header["state"]), logged, acted)
        order = "state"
        window = window_of(1, observed, acted)
    else:
        state = None
        order = checked_order(header["order_"])
        window = window_of(order, observed, acted, header["include_rewards"])

    q: QFunction
    if regressor is None:
        q = _forest_q(header, arrays)
    else:
        q = RegressorQ(regressor, window.layout.action_vectors(actions.rows), arrays["tried"])
    return LearnedPolicy(order, window, state, actions, q)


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
