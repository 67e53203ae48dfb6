"""Call a policy's ``predict`` as Stable-Baselines3 does, and refuse that of another library."""

import inspect
from typing import Any

from markov_gym.rollouts.protocols import Action, Observation
from markov_gym.support.errors import InputTypeError

_SB3_KEYWORDS = ("state", "episode_start", "deterministic")


def check_predict(policy: Any) -> None:
    """Raise InputTypeError unless ``predict`` takes the keywords that Stable-Baselines3 passes."""
    signature = _signature(policy)
    if signature is None:
        return
    missing = [name for name in _SB3_KEYWORDS if name not in signature.parameters]
    takes_any_keyword = any(p.kind == p.VAR_KEYWORD for p in signature.parameters.values())
    # A scikit-learn Pipeline takes any keyword, but only to pass it on to a step that does not.
    is_estimator = hasattr(policy, "get_params")
    if missing and (is_estimator or not takes_any_keyword):
        raise _refusal(policy, f"has no argument {missing[0]!r}")


def takes_masks(policy: Any) -> bool:
    """Whether ``predict`` names ``action_masks``, as that of sb3-contrib's MaskablePPO does."""
    signature = _signature(policy)
    return signature is not None and "action_masks" in signature.parameters


def predict(policy: Any, observation: Observation, **keywords: Any) -> tuple[Action, Any]:
    """The action, or batch of actions, and the policy's recurrent state."""
    result = policy.predict(observation, **keywords)
    # A bare batch of two actions would otherwise unpack as an action and a state.
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise _refusal(policy, f"returned one {type(result).__name__}")
    return result[0], result[1]


def _signature(policy: Any) -> inspect.Signature | None:
    try:
        return inspect.signature(policy.predict)
    except (TypeError, ValueError):  # compiled functions have none
        return None


def _refusal(policy: Any, problem: str) -> InputTypeError:
    return InputTypeError(
        f"{type(policy).__name__}.predict {problem}. It must follow Stable-Baselines3's "
        "predict(observation, state, episode_start, deterministic) and return (action, state). "
        "For another library, pass a function from one observation to one action. If predict takes "
        "a batch, as in d3rlpy or scikit-learn, that is: lambda obs: model.predict(obs[None])[0]"
    )
