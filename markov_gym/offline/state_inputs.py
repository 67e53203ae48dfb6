"""An agent that sees the fitted state in place of a window."""

from dataclasses import dataclass

from markov_gym.data.trajectories import Trajectories
from markov_gym.offline.matching import matched
from markov_gym.offline.windows import Variables
from markov_gym.state.fitted import FittedState


@dataclass(frozen=True)
class StateInputs:
    """The state, and the labelled variables of the data that the agent learned from."""

    state: FittedState
    observation_variables: Variables
    action_variables: Variables

    def transform(self, data: Trajectories) -> Trajectories:
        """``data`` with the state as its observation, whatever codes its categories have."""
        data = matched(data, self.observation_variables, self.action_variables)
        return self.state.transform(data)
