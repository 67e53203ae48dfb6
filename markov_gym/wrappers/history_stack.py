"""The history wrapper for one Gymnasium environment. Saved specs name this module."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, Unpack

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs

from markov_gym.history.options import DEFAULTS, Lengths, PixelRange, StackOptions
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.wrappers.auto_order import AutoOptions
from markov_gym.wrappers.goals import GOAL_METHODS
from markov_gym.wrappers.history import HistoryWrapper, SavedState, build_history


class HistoryStackWrapper(HistoryWrapper, gym.Wrapper, RecordConstructorArgs):
    """Observe the last ``k`` observations and the ``k - 1`` actions between them.

    The default observation is one float32 vector, oldest first: ``o, a, o, a, ..., o``. Discrete
    parts are one-hot, and Box actions are recorded clipped to their bounds.

    Args:
        env: An environment with Box, Discrete, MultiDiscrete, MultiBinary, Tuple or Dict spaces.
            A text field of its observation is left out, with a warning.
        k: The number of observations; or a dict of such numbers by the name of a part, a variable
            or ``"past_actions"``, where the others get 1, such as ``selection.recommended``; or
            ``"auto"`` to run ``env`` and select the smallest window that passes the Markov test.
            The spec records the result, so a rebuild does not test.
        include_actions: Keep the actions between the observations.
        include_rewards: Keep each action's reward after it.
        padding: Before an episode has ``k`` observations, the missing ones are copies of the first
            (``"reset"``) or zeros (``"zero"``). Missing actions and rewards are zeros.
        output: ``"flat"``; ``"state"`` for the scaled observation and a few fitted numbers of
            memory; ``"image"`` for frames alone, as ``CnnPolicy`` takes them; or ``"dict"`` to keep
            uint8 images as channel-stacked images, beside ``"past_actions"`` and
            ``"past_rewards"``.
        stride: Keep observations this many steps apart, each with the action that led to it.
        convert_images: With ``output="dict"``, give each picture the form of ``output="image"``.
        pixel_range: The values of a converted picture that become 0 and 255, in place of its
            declared bounds; or a dict of such pairs by the picture's name.
        variables: The observation's variables in the order that a flat window is to hold them,
            such as a log's ``observation_variables`` or their names. ``k`` may use these names.
        state: With ``output="state"``, a ``FittedState``, its file or its ``to_dict()``, to use
            instead of running ``env`` and fitting one.
        **auto: For ``k="auto"`` and for fitting a state: arguments of ``collect`` (``steps``,
            ``policy``, ...) and of ``select_order`` (``max_order``, ``alpha``, ``seed``, ...).

    Attributes:
        k: The window length, or the dict of lengths.
        selection: The verdict, if ``env`` was run and tested; otherwise None.
        fitted_state: The ``FittedState`` of ``output="state"``; otherwise None.
        observation_names: A name for each entry of a flat window or a state.

    Raises:
        ValueError: A space is not supported, or an option is out of range or clashes with another.
        TypeError: ``env`` is not an Env, or an option is unknown or of the wrong kind.

    >>> import gymnasium as gym
    >>> import markov_gym as mg
    >>> env = mg.HistoryStackWrapper(gym.make("markov_gym/Tiger-v0"), 2)
    >>> _ = env.reset(seed=0)
    >>> env.step(0)[0]  # nothing heard, listen, heard right
    array([1., 0., 0., 1., 0., 0., 0., 0., 1.], dtype=float32)
    """

    def __init__(
        self,
        env: gym.Env,
        k: Lengths | Literal["auto"] = "auto",
        *,
        include_actions: bool = DEFAULTS.include_actions,
        include_rewards: bool = DEFAULTS.include_rewards,
        padding: str = DEFAULTS.padding,
        output: str = DEFAULTS.output,
        stride: int = DEFAULTS.stride,
        convert_images: bool = DEFAULTS.convert_images,
        pixel_range: PixelRange | None = None,
        variables: Sequence[Any] | None = None,
        state: SavedState | None = None,
        **auto: Unpack[AutoOptions],
    ) -> None:
        if not isinstance(env, gym.Env):
            raise InputTypeError(
                f"env must be a gymnasium.Env, got {type(env).__name__}. For an id, call "
                "gymnasium.make first; for a VectorEnv, use VectorHistoryStackWrapper; for a "
                "Stable-Baselines3 VecEnv, use markov_gym.sb3.VecHistoryStack."
            )
        _refuse_hidden_resets(env)
        options = StackOptions(
            include_actions,
            include_rewards,
            padding,
            output,
            stride,
            convert_images,
            pixel_range,
            variables,
        )
        history = build_history(env, k, options, state, auto)
        self._adopt(history)
        RecordConstructorArgs.__init__(self, **history.arguments())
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

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # Not methods, since libraries tell a goal environment by whether it has them.
        goals = vars(self).get("_goals")
        if goals is None or name not in GOAL_METHODS or not self.env.has_wrapper_attr(name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return partial(goals.call, self.env.get_wrapper_attr(name))


def _refuse_hidden_resets(layer: gym.Env) -> None:
    while isinstance(layer, gym.Wrapper):
        if isinstance(layer, gym.wrappers.Autoreset):
            raise InputError(
                "env resets itself through Autoreset, so a window would span two episodes. "
                "Put Autoreset outside HistoryStackWrapper."
            )
        layer = layer.env
