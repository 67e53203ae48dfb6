"""One way to ask any kind of policy for actions."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from markov_gym.data.runners import EnvRunner, Runner, stack

# From each environment's observation, and whether it starts an episode, to its action.
Actor = Callable[[list[Any], np.ndarray], list[Any]]


def make_actor(
    policy: Any, runner: Runner, seed: int | None, deterministic: bool
) -> tuple[Actor, str]:
    """The actor for ``policy``, and the words that name it in a verdict."""
    if policy is None and (own := runner.behavior_policy()):
        return (
            lambda observations, _: [own(i, o) for i, o in enumerate(observations)]
        ), "the environment's behaviour policy"
    if policy is None or (isinstance(policy, str) and policy == "random"):
        space = deepcopy(runner.action_space)
        space.seed(seed)
        return (lambda observations, _: [space.sample() for _ in observations]), "a random policy"
    if hasattr(policy, "predict"):
        return _Predictor(policy, runner, deterministic), f"a {type(policy).__name__} policy"
    if callable(policy):
        name = getattr(policy, "__name__", type(policy).__name__)
        return (lambda observations, _: list(map(policy, observations))), f"the policy {name}"
    raise TypeError(
        "policy must be None, 'random', a function from an observation to an action, or an object "
        f"with a Stable-Baselines3 style predict method, got {policy!r}."
    )


class _Predictor:
    """Calls ``predict`` as Stable-Baselines3 does, carrying a recurrent policy's state."""

    def __init__(self, policy: Any, runner: Runner, deterministic: bool) -> None:
        self._policy, self._runner, self._deterministic = policy, runner, deterministic
        self._batched = not isinstance(runner, EnvRunner)
        self._batch_actions = batch_space(runner.action_space, runner.n_envs)
        self._state = None

    def __call__(self, observations: list[Any], starts: np.ndarray) -> list[Any]:
        space = self._runner.observation_space
        actions, self._state = self._policy.predict(
            stack(space, observations) if self._batched else observations[0],
            state=self._state,
            episode_start=starts.copy(),
            deterministic=self._deterministic,
        )
        if self._batched:
            return list(iterate(self._batch_actions, actions))
        shape = self._runner.action_space.shape
        if shape is not None and np.size(actions) == np.prod(shape):
            return [np.reshape(actions, shape)[()]]  # a 0-d array cannot index a table
        return [actions]


@contextmanager
def seeded_predictions(policy: Any, seed: int | None) -> Iterator[None]:
    """Seed the global generators that SB3 models sample from, and put them back afterwards."""
    torch = sys.modules.get("torch")
    if seed is None or torch is None or not hasattr(policy, "predict"):
        yield
        return
    with ExitStack() as restore:
        restore.enter_context(torch.random.fork_rng(devices=[]))
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        torch.default_generator.manual_seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if (space := getattr(policy, "action_space", None)) is not None:  # DQN explores with it
            restore.callback(setattr, policy, "action_space", space)
            policy.action_space = deepcopy(space)
            policy.action_space.seed(seed)
        yield
