"""The history wrapper for one Gymnasium environment. Saved specs name this module."""

from typing import Any, Literal, Unpack

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs

from markov_gym.history.stack import make_stack
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions, resolve_order


class HistoryStackWrapper(gym.Wrapper, RecordConstructorArgs):
    """Observe the last ``k`` observations and the ``k - 1`` actions between them.

    The default observation is one float32 vector, oldest first: ``o, a, o, a, ..., o``. Discrete
    parts are one-hot, and Box actions are recorded clipped to their bounds.

    Args:
        env: An environment with Box, Discrete, MultiDiscrete, MultiBinary, Tuple or Dict spaces.
        k: The number of observations, or ``"auto"`` to run ``env`` and select the smallest window
            that passes the Markov test. The spec records the integer, so a rebuild does not test.
        include_actions: Keep the actions between the observations.
        include_rewards: Keep each action's reward after it.
        padding: Before an episode has ``k`` observations, the missing ones are copies of the first
            (``"reset"``) or zeros (``"zero"``). Missing actions and rewards are zeros.
        output: ``"flat"``, or ``"dict"`` to keep uint8 images as channel-stacked images, beside
            ``"past_actions"`` and ``"past_rewards"``.
        **auto: For ``k="auto"``: arguments of ``collect`` (``steps``, ``policy``, ``encode``, ...)
            and of ``select_order`` (``max_order``, ``alpha``, ``seed``, ...).

    Attributes:
        k: The window length.
        selection: The result behind ``k="auto"``; None when ``k`` was given.

    >>> env = HistoryStackWrapper(gym.make("markov_gym/Tiger-v0"), 2)
    >>> _ = env.reset(seed=0)
    >>> env.step(0)[0]  # nothing heard, listen, heard right
    array([1., 0., 0., 1., 0., 0., 0., 0., 1.], dtype=float32)
    """

    def __init__(
        self,
        env: gym.Env,
        k: int | Literal["auto"],
        *,
        include_actions: bool = True,
        include_rewards: bool = False,
        padding: str = "reset",
        output: str = "flat",
        **auto: Unpack[AutoOptions],
    ) -> None:
        if not isinstance(env, gym.Env):
            raise InputTypeError(
                f"env must be a gymnasium.Env, got {type(env).__name__}. For an id, call "
                "gymnasium.make first; for a VectorEnv, use VectorHistoryStackWrapper; for a "
                "Stable-Baselines3 VecEnv, use markov_gym.sb3.VecHistoryStack."
            )
        _refuse_hidden_resets(env)
        window: dict[str, Any] = {
            "include_actions": include_actions,
            "include_rewards": include_rewards,
            "padding": padding,
            "output": output,
        }
        self.k, self.selection = resolve_order(env, k, window, auto)
        self._stack = make_stack(env.observation_space, env.action_space, self.k, **window)
        # Plain bools, since JSON refuses NumPy's.
        window.update(include_actions=bool(include_actions), include_rewards=bool(include_rewards))
        RecordConstructorArgs.__init__(self, k=self.k, **window)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._stack.space
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._started = True
        return self._stack.reset(observation), dict(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("The history is empty. Call reset() before step().")
        self._stack.record_action(action)
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._stack.push(observation, reward), reward, terminated, truncated, dict(info)


def _refuse_hidden_resets(layer: gym.Env) -> None:
    while isinstance(layer, gym.Wrapper):
        if isinstance(layer, gym.wrappers.Autoreset):
            raise InputError(
                "env resets itself through Autoreset, so a window would span two episodes. "
                "Put Autoreset outside HistoryStackWrapper."
            )
        layer = layer.env
