"""One way to ask any kind of policy for actions."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from markov_gym.history.batches import to_batch
from markov_gym.rollouts.capabilities import behavior_policy
from markov_gym.rollouts.runners import EnvRunner, Runner
from markov_gym.support.errors import InputTypeError
from markov_gym.support.global_seeds import global_seeds

# From each environment's observation, and whether it starts an episode, to its action. The
# observation is None where the coming step only resets the environment and ignores the action.
Actor = Callable[[list[Any], np.ndarray], list[Any]]


@contextmanager
def acting(
    policy: Any, runner: Runner, seed: int, deterministic: bool
) -> Iterator[tuple[Actor, str]]:
    """The actor for ``policy``, and the words that name it in a verdict."""
    space = _seeded_copy(runner.action_space, seed)
    with ExitStack() as scope:
        if policy is None and (own := scope.enter_context(behavior_policy(runner))):
            yield _one_by_one(own, space), "the environment's behaviour policy"
        elif policy is None or (isinstance(policy, str) and policy == "random"):
            yield _one_by_one(lambda *_: space.sample(), space), "a random policy"
        elif hasattr(policy, "predict"):
            scope.enter_context(global_seeds(seed))
            if hasattr(policy, "exploration_rate"):  # DQN explores by sampling its own space
                scope.callback(setattr, policy, "action_space", policy.action_space)
                policy.action_space = _seeded_copy(policy.action_space, seed)
            yield _Predictor(policy, runner, deterministic), f"a {type(policy).__name__} policy"
        elif callable(policy):
            name = getattr(policy, "__name__", type(policy).__name__)
            actor = _one_by_one(lambda _, seen: policy(runner.for_policy(seen)), space)
            yield actor, "the given policy" if name == "<lambda>" else f"the policy {name}"
        else:
            raise InputTypeError(
                "policy must be None, 'random', a function from an observation to an action, or "
                f"an object with a Stable-Baselines3 style predict method, got {policy!r}."
            )


def _seeded_copy(space: gym.Space, seed: int) -> gym.Space:
    space = deepcopy(space)
    space.seed(seed)
    return space


def _one_by_one(act: Callable[[int, Any], Any], space: gym.Space) -> Actor:
    ignored = deepcopy(space).sample()
    return lambda observations, _: [
        ignored if seen is None else _as_action(act(i, seen), space)
        for i, seen in enumerate(observations)
    ]


def _as_action(choice: Any, space: gym.Space) -> Any:
    """A copy, since a policy may reuse one array, in the form that environments expect."""
    if isinstance(space, gym.spaces.Discrete) and isinstance(choice, bool | np.bool_):
        return int(choice)
    if isinstance(space, gym.spaces.Box) and np.size(choice) == space.low.size:
        return np.array(choice).reshape(space.shape)
    return choice if np.isscalar(choice) else deepcopy(choice)


class _Predictor:
    """Calls ``predict`` as Stable-Baselines3 does, carrying a recurrent policy's state."""

    def __init__(self, policy: Any, runner: Runner, deterministic: bool) -> None:
        self._policy, self._runner, self._deterministic = policy, runner, deterministic
        self._batched = not isinstance(runner, EnvRunner)
        self._batch_actions = batch_space(runner.action_space, runner.n_envs)
        self._seen: list[Any] = [None] * runner.n_envs
        self._state = None

    def __call__(self, observations: list[Any], starts: np.ndarray) -> list[Any]:
        for i, observation in enumerate(observations):
            if observation is not None:
                self._seen[i] = observation
        space = self._runner.observation_space
        seen = to_batch(space, self._seen) if self._batched else self._seen[0]
        actions, self._state = self._policy.predict(
            self._runner.for_policy(seen),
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
