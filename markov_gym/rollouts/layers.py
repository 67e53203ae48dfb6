"""Reach every layer of an environment, those in a vector environment's workers included."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv

from markov_gym.history.autoreset import local_envs
from markov_gym.rollouts.protocols import LiveEnv

T = TypeVar("T")
_ATTRIBUTE = "_markov_gym_visit"


def layers(env: LiveEnv) -> list[Any]:
    """``env`` and all that it wraps, outermost first. It stops at a vector environment's parts."""
    found = []
    layer = env
    while layer is not None:
        found.append(layer)
        layer = _wrapped_by(layer)
    return found


def _wrapped_by(layer: Any) -> Any:
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return layer.env
    return getattr(layer, "__dict__", {}).get("venv")  # Stable-Baselines3's wrappers


def replace_attribute(target: object, name: str, value: Any, undo: ExitStack) -> None:
    """Set an attribute of an instance, a method too, until ``undo`` closes."""
    if name in vars(target):
        undo.callback(setattr, target, name, vars(target)[name])
    else:
        undo.callback(delattr, target, name)
    setattr(target, name, value)


class Visit:
    """Runs functions on one environment, in that environment's own process.

    Attributes:
        index: The environment's place in its vector environment.
        undo: Puts back whatever was changed, when the visit ends.
        kept: What one call leaves for the next.
    """

    def __init__(self, index: int, env: LiveEnv | None = None) -> None:
        self.index = index
        self._env = env
        self.undo = ExitStack()
        self.kept: dict[str, Any] = {}

    @property
    def layers(self) -> list[Any]:
        if self._env is None:
            self._env = _env_that_holds(self)
        return layers(self._env)

    def __call__(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(self, *arguments)


def _env_that_holds(visit: Visit) -> gym.Env:
    """In a worker process, the environment on which ``visit`` was set as an attribute.

    AsyncVectorEnv and SubprocVecEnv can set an attribute of a worker's environment and call it,
    but neither passes the environment itself to that call. Only the garbage collector's list of
    objects leads back to it. This runs once for each worker and collection.
    """
    # isinstance would ask every object for its __class__, which runs the code of proxies.
    envs = (item for item in gc.get_objects() if issubclass(type(item), gym.Env))
    return next(env for env in envs if vars(env).get(_ATTRIBUTE) is visit)


# Calls ``function(visit, *arguments)`` for each environment, and lists the results. The function,
# its arguments and its result must pickle.
Visitor = Callable[..., list[Any]]


@contextmanager
def visiting(envs: list[Any]) -> Iterator[Visitor]:
    """The visitor of environments in this process."""
    visits = [Visit(index, env) for index, env in enumerate(envs)]
    with ExitStack() as scope:
        for visit in visits:
            scope.enter_context(visit.undo)
        yield lambda function, *arguments: [visit(function, *arguments) for visit in visits]


@contextmanager
def visiting_parts(env: LiveEnv) -> Iterator[Visitor]:
    """The visitor of the single environments in ``env``. A natively batched one has none."""
    base = layers(env)[-1]
    call: Callable[..., Any]
    if isinstance(base, AsyncVectorEnv):
        base.set_attr(_ATTRIBUTE, [Visit(index) for index in range(base.num_envs)])
        call = base.call
    elif hasattr(base, "remotes"):  # SubprocVecEnv
        for index in range(base.num_envs):
            base.set_attr(_ATTRIBUTE, Visit(index), index)
        call = base.env_method
    else:
        with visiting([env] if isinstance(env, gym.Env) else local_envs(env)) as visitor:
            yield visitor
        return
    leave = partial(call, _ATTRIBUTE, _leave)
    try:
        yield lambda *arguments: list(call(_ATTRIBUTE, *arguments))
    except BaseException:
        with suppress(Exception):  # a worker that has died must not hide the reason
            leave()
        raise
    leave()


def _leave(visit: Visit) -> None:
    visit.undo.close()
    delattr(visit.layers[0], _ATTRIBUTE)
