"""One way to ask any kind of policy for actions."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from pkgutil import resolve_name
from typing import Any

import numpy as np
from gymnasium import Env, Space, spaces
from gymnasium.vector.utils import batch_space, iterate

from markov_gym.history.matching import match_entries
from markov_gym.rollouts.capabilities import Query, action_masks, behavior_policy, observation_names
from markov_gym.rollouts.predictors import check_predict, predict, takes_masks
from markov_gym.rollouts.protocols import Action, Observation, PolicyChoice, Predictor
from markov_gym.rollouts.raw_view import vec_normalizers
from markov_gym.rollouts.runners import Runner
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.support.global_seeds import global_seeds

# From each environment's observation, and whether it starts an episode, to its action. The
# observation is None where the coming step only resets the environment and ignores the action.
Actor = Callable[[list[Observation], np.ndarray], list[Action]]


@contextmanager
def acting(
    policy: PolicyChoice, runner: Runner, seed: int, deterministic: bool
) -> Iterator[tuple[Actor, str]]:
    """The actor for ``policy``, and the words that name it in a verdict."""
    space = _seeded_copy(runner.action_space, seed)
    own_policy = behavior_policy(runner) if policy is None else None
    if own_policy is not None:
        yield _stateless(own_policy, space), "the environment's behaviour policy"
    elif policy is None or (isinstance(policy, str) and policy == "random"):
        yield _stateless(_Sampler(space, action_masks(runner)), space), "a random policy"
    elif hasattr(policy, "predict"):
        model: Any = policy
        check_predict(model)
        _warn_of_missing_normalizer(model, runner)
        with _seeded_model(model, seed):
            yield _Sb3Actor(model, runner, deterministic), f"a {type(policy).__name__} policy"
    elif callable(policy):
        name = getattr(policy, "__name__", type(policy).__name__)
        words = "the given policy" if name == "<lambda>" else f"the policy {name}"
        yield _one_at_a_time(policy, space), words
    else:
        raise InputTypeError(
            "policy must be None, 'random', a function from an observation to an action, or "
            f"an object with Stable-Baselines3's predict, got {policy!r}."
        )


def named_policy(policy: PolicyChoice) -> PolicyChoice:
    """Import a policy that is written as ``module:name``. Any other is returned as it is."""
    if not isinstance(policy, str) or policy.isidentifier():
        return policy
    try:
        return resolve_name(policy)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot import the policy {policy!r} ({error}). Write 'random' or module:name."
        ) from error


@contextmanager
def _seeded_model(model: Any, seed: int) -> Iterator[None]:
    with global_seeds(seed), ExitStack() as undo:
        if hasattr(model, "exploration_rate"):  # DQN explores by sampling its own space
            undo.callback(setattr, model, "action_space", model.action_space)
            model.action_space = _seeded_copy(model.action_space, seed)
        yield


def _warn_of_missing_normalizer(model: Predictor, runner: Runner) -> None:
    trained_under = getattr(model, "get_vec_normalize_env", lambda: None)()
    if trained_under and trained_under.norm_obs and not vec_normalizers(runner.env):
        warnings.warn(
            "The policy was trained under VecNormalize, and this environment has none, so it sees "
            "observations on another scale. Collect on model.get_env(), or add its VecNormalize.",
            stacklevel=2,
        )


def _seeded_copy(space: Space, seed: int) -> Space:
    space = deepcopy(space)
    space.seed(seed)
    return space


def _stateless(choose: Query, space: Space) -> Actor:
    ignored = deepcopy(space).sample()
    return lambda observations, _: [
        ignored if seen is None else _as_action(choice, space)
        for seen, choice in zip(observations, choose(observations), strict=True)
    ]


def _one_at_a_time(policy: Callable[[Observation], Action], space: Space) -> Actor:
    def choose(observations: list[Observation]) -> Iterator[Action]:
        # Lazily, so that each action is copied before the policy can overwrite it.
        return (None if seen is None else policy(seen) for seen in observations)

    return _stateless(choose, space)


def _as_action(choice: Any, space: Space) -> Action:
    """A copy, since a policy may reuse one array, in the form that environments expect."""
    if isinstance(space, spaces.Discrete) and isinstance(choice, int | np.integer | np.bool_):
        return int(choice) if isinstance(choice, bool | np.bool_) else choice
    if isinstance(space, spaces.Dict) and isinstance(choice, dict):
        return {k: _as_action(v, space[k]) if k in space.spaces else v for k, v in choice.items()}
    if isinstance(space, spaces.Tuple) and isinstance(choice, tuple) and len(choice) == len(space):
        return tuple(map(_as_action, choice, space))
    if space.shape is None or np.size(choice) != np.prod(space.shape):
        return deepcopy(choice)
    array = np.asarray(choice).reshape(space.shape).copy()
    # Networks give whole numbers as floats, which no batch of integers accepts.
    if np.dtype(space.dtype).kind in "iu" and array.dtype.kind in "bf" and not (array % 1).any():
        array = array.astype(space.dtype)
    return array if isinstance(space, spaces.Box) else array[()]  # 0-d cannot index a table


def _mask_sizes(space: Space) -> np.ndarray:
    """How many entries of a mask belong to each component of an action."""
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
    if isinstance(space, spaces.MultiBinary):
        return np.full(np.prod(space.shape), 2)
    return np.zeros(0, int)


def _flat(mask: Any) -> np.ndarray:
    is_nested = isinstance(mask, list | tuple) and len(mask) > 0 and np.ndim(mask[0]) > 0
    parts = mask if is_nested else [mask]
    return np.concatenate([np.ravel(part) for part in parts]) != 0


class _Sampler:
    """Draws actions evenly from those that the masks allow."""

    def __init__(self, space: Space, masks: Query | None) -> None:
        self._space = space
        self._masks = masks
        self._mask_sizes = _mask_sizes(space)

    def __call__(self, observations: list[Observation]) -> list[Action]:
        masks = self._masks(observations) if self._masks else [None] * len(observations)
        return [
            None if seen is None else self._draw(mask)
            for seen, mask in zip(observations, masks, strict=True)
        ]

    def _draw(self, mask: Any) -> Action:
        if mask is None or self._masks is None:
            return self._space.sample()
        allowed = _flat(mask)
        if len(allowed) != self._mask_sizes.sum():
            warnings.warn(
                f"action_masks() has {len(allowed)} entries, which do not fit the action space "
                f"{self._space}, so random actions ignore it. If a wrapper has changed the "
                "actions, give it an action_masks method too.",
                stacklevel=2,
            )
            self._masks = None
            return self._space.sample()
        parts = np.split(allowed, np.cumsum(self._mask_sizes)[:-1])
        # A component with nothing allowed is left free, as MaskablePPO leaves it.
        picks = [self._space.np_random.choice(np.flatnonzero(p | ~p.any())) for p in parts]
        action = np.reshape(picks, self._space.shape or ()) + getattr(self._space, "start", 0)
        return action.astype(self._space.dtype)


def _columns_by_name(policy: Predictor, runner: Runner) -> list[int] | None:
    """Where an observation holds each of the policy's inputs, if both have names, as FQI's do."""
    fitted = getattr(policy, "feature_names_in_", None)
    space = runner.observation_space
    if fitted is None or not isinstance(space, spaces.Box) or space.shape != (len(fitted),):
        return None
    given = observation_names(runner.env, runner.parts, space)
    return None if given is None else match_entries(list(fitted), given)


class _Sb3Actor:
    """Calls ``predict`` as Stable-Baselines3 does, carrying a recurrent policy's state."""

    def __init__(self, policy: Predictor, runner: Runner, deterministic: bool) -> None:
        self._policy = policy
        self._runner = runner
        self._deterministic = deterministic
        self._masks = action_masks(runner) if takes_masks(policy) else None
        self._batched = not isinstance(runner.env, Env)
        self._batch_actions = batch_space(runner.action_space, runner.n_envs)
        self._seen: list[Observation] = [None] * runner.n_envs
        self._state = None
        self._columns = _columns_by_name(policy, runner)

    def __call__(self, observations: list[Observation], starts: np.ndarray) -> list[Action]:
        for i, observation in enumerate(observations):
            if observation is not None:
                self._seen[i] = observation
        shown = self._runner.batch(self._seen) if self._batched else self._seen[0]
        if self._columns is not None:
            shown = np.asarray(shown)[..., self._columns]
        actions, self._state = predict(
            self._policy,
            shown,
            state=self._state,
            episode_start=starts.copy(),
            deterministic=self._deterministic,
            **self._mask_argument(observations),
        )
        each = iterate(self._batch_actions, actions) if self._batched else [actions]
        return [_as_action(action, self._runner.action_space) for action in each]

    def _mask_argument(self, observations: list[Observation]) -> dict[str, np.ndarray]:
        if self._masks is None:
            return {}
        free = np.ones(_mask_sizes(self._runner.action_space).sum(), bool)
        masks = [free if mask is None else _flat(mask) for mask in self._masks(observations)]
        wrong_sizes = {len(mask) for mask in masks} - {len(free)}
        if wrong_sizes:
            raise InputError(
                f"action_masks() has {wrong_sizes.pop()} entries, which do not fit the action "
                f"space {self._runner.action_space}. If a wrapper has changed the actions, give it "
                "an action_masks method too."
            )
        return {"action_masks": np.array(masks) if self._batched else masks[0]}
