"""The tracker of an FQI agent, which takes each action as the agent's ``predict`` gave it."""

from dataclasses import replace
from typing import Any

import numpy as np

from markov_gym.history.codec import SpaceCodec
from markov_gym.history.live.flat_stack import SpacedStack
from markov_gym.history.live.stack import Stack
from markov_gym.history.live.tracker import Tracker
from markov_gym.history.spacing import SpacedWindow
from markov_gym.offline.actions import ActionSet
from markov_gym.offline.matching import labelled
from markov_gym.offline.windows import with_actions
from markov_gym.state.fitted import FittedState
from markov_gym.state.stack import StateStack


def agent_tracker(window: SpacedWindow, state: FittedState | None, actions: ActionSet) -> Tracker:
    stack: Stack
    if state is not None:
        stack = StateStack(state, None, None)
    elif window.n_actions:
        stack = SpacedStack(window, None, None)
    else:
        stack = SpacedStack(with_actions(window, ()), None, None)  # so that it asks for none
    if _are_predicted_as_indices(actions):
        return _LabellingTracker(stack, actions)
    return Tracker(stack)


def _are_predicted_as_indices(actions: ActionSet) -> bool:
    """Whether the log has labels, such as "up", that are not the values of the action space."""
    unlabelled = tuple(replace(variable, labels=()) for variable in actions.variables)
    return labelled(unlabelled, actions.space) != labelled(actions.variables, actions.space)


class _LabellingTracker(Tracker):
    """Takes an action's index as well as its label. Any other tracker knows only the labels."""

    def __init__(self, stack: Stack, actions: ActionSet) -> None:
        super().__init__(stack)
        self._variables = actions.variables
        self._codec = SpaceCodec(actions.space, "action")

    def step(self, observation: Any, action: Any = None, reward: Any = None) -> Any:
        if np.asarray(action).dtype.kind in "iuf":
            action = self._as_logged(action)
        return super().step(observation, action, reward)

    def _as_logged(self, action: Any) -> dict[str, Any]:
        logged = {}
        for variable, value in zip(self._variables, self._codec.to_row(action), strict=True):
            logged[variable.name] = variable.labels[int(value)] if variable.labels else value
        return logged
