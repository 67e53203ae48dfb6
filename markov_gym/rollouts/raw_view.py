"""What a Stable-Baselines3 VecEnv would return if it had no VecNormalize."""

import warnings
from collections import deque
from contextlib import ExitStack
from copy import deepcopy
from typing import Any

from markov_gym.rollouts.layers import layers, replace_attribute
from markov_gym.rollouts.protocols import Action, LiveEnv, Observation, VecEnv
from markov_gym.support.errors import InputError

_ONLY_WATCHING = {"VecCheckNan", "VecMonitor", "VecVideoRecorder"}
# A view that nobody reads, as after training has crashed, must not fill the memory.
_MOST_PENDING_STEPS = 256


def vec_normalizers(env: LiveEnv) -> list[Any]:
    """The VecNormalize layers of ``env``, outermost first."""
    return [layer for layer in layers(env) if hasattr(type(layer), "normalize_obs")]


def freeze_vec_normalizers(env: VecEnv, undo: ExitStack) -> None:
    """Stop every VecNormalize from learning, until ``undo`` closes and puts its state back."""
    for layer in vec_normalizers(env):
        undo.callback(vars(layer).update, dict(vars(layer)))
        layer.training = False
        layer.returns = layer.returns.copy()


class RawView:
    """Follows ``env`` until ``undo`` closes: after each of its resets and steps, call the same.

    Normalising cannot be undone, since it clips. So the values are taken from beneath the
    innermost VecNormalize, and pass through copies of the other wrappers above it.

    Raises:
        InputError: One of those wrappers changes the space and cannot be copied.
    """

    def __init__(self, env: VecEnv, undo: ExitStack) -> None:
        normalizers = vec_normalizers(env)
        chain = layers(env)
        self._playback = _Playback(normalizers[-1], undo)
        self._top: Any = self._playback
        for layer in reversed(chain[: chain.index(normalizers[-1])]):
            names = {kind.__name__ for kind in type(layer).__mro__}
            if layer not in normalizers and not names & _ONLY_WATCHING:
                self._top = _copy_above(layer, self._top)
        self.observation_space = self._top.observation_space

    def reset(self) -> Observation:
        """Begin with the environment's latest observations."""
        return self._top.reset()

    def step(self, actions: Action) -> tuple[Observation, Any, Any, Any]:
        self._top.step_async(actions)
        return self._top.step_wait()

    @property
    def is_behind(self) -> bool:
        """Whether the environment has taken steps that this view has not."""
        return bool(self._playback.pending)


class _Playback:
    """Stands in for a VecNormalize, and returns what that has received."""

    def __init__(self, normalizer: Any, undo: ExitStack) -> None:
        self._normalizer = normalizer
        self._step_wait = normalizer.venv.step_wait
        self.observation_space = normalizer.venv.observation_space
        self.pending: deque[tuple[Any, ...]] = deque(maxlen=_MOST_PENDING_STEPS)
        replace_attribute(normalizer.venv, "step_wait", self._record, undo)

    def _record(self) -> tuple[Any, ...]:
        result = self._step_wait()
        *values, infos = result
        self.pending.append((*deepcopy(values), [dict(info) for info in infos]))
        return result

    def reset(self) -> Observation:
        self.pending.clear()
        return self._normalizer.get_original_obs()

    def step_async(self, actions: Action) -> None:
        pass  # the environment has already had them

    def step_wait(self) -> tuple[Any, ...]:
        return self.pending.popleft()

    def step(self, actions: Action) -> tuple[Any, ...]:
        return self.step_wait()

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_normalizer"), name)


def _copy_above(layer: Any, below: Any) -> Any:
    """A copy of the wrapper ``layer`` that wraps ``below``.

    ``deepcopy(layer)`` would copy the environments too, and recurse in the wrapper's
    ``__getattr__``. So its attributes are copied, with a memo that says what stands for what.
    """
    twin = object.__new__(type(layer))
    same = [*layers(layer.venv), layer.class_attributes]
    memo = {id(item): item for item in same} | {id(layer): twin, id(layer.venv): below}
    try:
        vars(twin).update(deepcopy(vars(layer), memo))
    except TypeError as error:
        problem = f"{type(layer).__name__} lies outside VecNormalize and cannot be copied ({error})"
        if layer.observation_space != layer.venv.observation_space:
            raise InputError(
                f"{problem}, so raw values are out of reach. Put VecNormalize outermost."
            ) from error
        warnings.warn(
            f"{problem}, so values are recorded as if it changed nothing. Put VecNormalize "
            "outermost if it does.",
            stacklevel=2,
        )
        return below
    return twin
