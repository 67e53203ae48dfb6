"""Stable-Baselines3 support. It needs the extra ``sb3``."""

try:
    import stable_baselines3  # noqa: F401
except ImportError as error:
    raise ImportError(
        "This needs Stable-Baselines3, which is in the extra 'sb3': pip install 'markov-gym[sb3]'."
    ) from error

from markov_gym.sb3.callback import MarkovCallback
from markov_gym.sb3.env_util import make_stacked_vec_env
from markov_gym.sb3.replay import from_replay_buffer
from markov_gym.sb3.vec_history_stack import VecHistoryStack

__all__ = ["MarkovCallback", "VecHistoryStack", "from_replay_buffer", "make_stacked_vec_env"]
