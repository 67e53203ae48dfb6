"""What an environment offers, through any wrappers: a behaviour policy and variable names."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium as gym

from markov_gym.rollouts.runners import Runner

# From an environment's index, and its outermost observation, to its action.
BehaviorPolicy = Callable[[int, Any], Any]


def observation_names(runner: Runner) -> Sequence[str] | None:
    """The environment's ``observation_names``, unless a wrapper has changed the space."""
    if not runner.local:
        if not runner.workers_have("observation_names"):
            return None
        return runner.call_worker(0, "get_wrapper_attr", "observation_names")
    above = _wrapper_above_owner(runner.local[0], "observation_names")
    if above is None or above.env.observation_space != runner.observation_space:
        return None
    return above.get_wrapper_attr("observation_names")


@contextmanager
def behavior_policy(runner: Runner) -> Iterator[BehaviorPolicy | None]:
    """The environments' own policy, or None. Enter this before they are reset."""
    if not runner.local and runner.workers_have("behavior_policy"):
        yield lambda i, observation: runner.call_worker(i, "behavior_policy", observation)
        return
    found = [_wrapper_above_owner(env, "behavior_policy") for env in runner.local]
    wrappers = [wrapper for wrapper in found if wrapper is not None]
    if len(wrappers) < runner.n_envs:
        yield None
    elif wrappers[0].env.action_space != runner.action_space:
        warnings.warn(
            "A wrapper has changed the action space, so the environment's behavior_policy no "
            "longer fits and random actions are used. Pass policy= to choose.",
            stacklevel=2,
        )
        yield None
    else:
        # The policy needs the observation of the layer that offers it, not the outermost one.
        taps = [_Tap(wrapper.env) for wrapper in wrappers]
        with ExitStack() as restore:
            for wrapper, tap in zip(wrappers, taps, strict=True):
                restore.callback(setattr, wrapper, "env", wrapper.env)
                wrapper.env = tap
            yield lambda i, _: taps[i].act()


def _wrapper_above_owner(layer: gym.Env, name: str) -> gym.Wrapper | None:
    while isinstance(layer, gym.Wrapper):
        if hasattr(layer.env, name):
            return layer
        layer = layer.env
    return None


class _Tap(gym.ObservationWrapper):
    def observation(self, observation: Any) -> Any:
        self._latest = observation
        return observation

    def act(self) -> Any:
        return self.env.get_wrapper_attr("behavior_policy")(self._latest)
