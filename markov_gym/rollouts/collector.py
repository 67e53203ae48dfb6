"""Run a policy in an environment and keep what happens."""

import warnings
from contextlib import ExitStack, closing, suppress
from functools import partial
from math import inf
from os import PathLike
from time import monotonic

import numpy as np
from gymnasium import Env
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.autoreset import local_envs
from markov_gym.rollouts.budget import Budget
from markov_gym.rollouts.capabilities import observation_names
from markov_gym.rollouts.environments import make_env
from markov_gym.rollouts.layers import visiting
from markov_gym.rollouts.normalizers import FEWEST_SETTLED_STEPS, freeze_normalizers
from markov_gym.rollouts.policies import Actor, acting
from markov_gym.rollouts.protocols import Encoder, EnvSource, LiveEnv, PolicyChoice
from markov_gym.rollouts.recorder import Recorder
from markov_gym.rollouts.runners import Runner, running
from markov_gym.support.arguments import whole_number
from markov_gym.support.atomic import check_writable
from markov_gym.support.errors import InputError
from markov_gym.support.global_seeds import two_seeds
from markov_gym.support.interrupts import may_end_early
from markov_gym.support.progress import progress_bar

# With a budget in episodes, an environment that never ends would otherwise never return.
ENDLESS_EPISODE_STEPS = 10_000
WARM_UP_STEPS = 1_000

ENCODED_NOTE = "Each observation was mapped to a vector by encode=."


def collect(
    env: EnvSource,
    steps: int | None = None,
    *,
    episodes: int | None = None,
    policy: PolicyChoice = None,
    seed: int | None = 0,
    encode: Encoder | None = None,
    deterministic: bool = False,
    max_episode_steps: int | None = None,
    progress: bool = True,
    seconds: float | None = None,
    save: str | PathLike[str] | None = None,
) -> Trajectories:
    """Collect rollouts. An environment that you pass is reset and stepped, but not closed.

    Ctrl-C ends the collection early: you get the steps so far, with a warning.

    Args:
        env: An id, an Env, a VectorEnv in any autoreset mode, or a Stable-Baselines3 VecEnv.
            Under a VecNormalize the raw values are recorded, and the policy sees normalised ones.
            Gymnasium's normalisers are frozen meanwhile. Both kinds are left as they were found.
        steps: The budget in transitions; 10,000 unless ``episodes`` is given.
        episodes: The budget in whole episodes, shared evenly between parallel environments.
        policy: A function from one observation to one action, an object with SB3's ``predict``,
            or ``"random"``. None uses the environment's ``behavior_policy`` if it has one, and
            random actions otherwise. Random actions, and a ``predict`` that takes
            ``action_masks``, respect the environment's ``action_masks()``.
        seed: Seeds the environment and the policy's sampling.
        encode: Maps each observation to the short vector that is stored in its place. The policy
            still sees the original.
        deterministic: Passed to ``predict``.
        max_episode_steps: Cut the record of a longer episode into pieces of this length. With a
            budget in episodes and no known time limit, it defaults to 10,000.
        progress: Show a progress bar on a terminal or in a notebook when the work is long.
        seconds: Stop after this long, even if the budget is not spent.
        save: Also write the rollouts to this file, for ``load``. If the environment or the policy
            fails, the steps before the failure are written.

    Returns:
        The episodes, in the order in which they started. Their ``notes`` say if they were cut
        short by ``seconds`` or by Ctrl-C.

    Raises:
        InputError: The id is unknown, a budget is invalid, a space is unsupported or too wide, or
            a value is NaN or outside its discrete space.
        InputTypeError: ``env``, ``policy`` or ``encode`` is of the wrong kind.
        OSError: ``save`` cannot be written. That is checked before the first step.

    >>> import markov_gym as mg
    >>> data = mg.collect("CartPole-v1", steps=500, seed=0)
    >>> data.n_steps
    500
    >>> mg.collect("CartPole-v1", steps=10**6, seconds=0.1).n_steps < 10**6
    True
    """
    budget = Budget.checked(steps, episodes, seconds)
    if max_episode_steps is not None:
        max_episode_steps = whole_number(max_episode_steps, "max_episode_steps")
    if seed is not None:
        seed = whole_number(seed, "seed", minimum=0)
    if save is not None:
        check_writable(save)

    collection = _Collection(budget, max_episode_steps, progress)
    if encode is not None:
        collection.notes.append(ENCODED_NOTE)
    try:
        collection.run(env, policy, seed, encode, deterministic)
    except BaseException as error:
        if not collection.has_steps:
            raise
        if not (isinstance(error, KeyboardInterrupt) and may_end_early()):
            if save is not None:
                _rescue(collection, save, error)
            raise
        collection.note_early_end("was interrupted")
        collection.warnings.append(f"{collection.notes[-1]} The steps so far are kept.")

    data = collection.trajectories()
    if save is not None:
        data.save(save)
    for message in collection.warnings:
        warnings.warn(message, stacklevel=2)
    return data


def settle_normalizers(env: Env, policy: PolicyChoice, seed: int) -> None:
    """Warm up and freeze the normalisers of ``env`` as ``collect`` does, but for good."""
    with running(env) as runner, acting(policy, runner, seed, False) as (actor, _):
        freeze_normalizers([runner.parts], partial(_warm_up, runner, actor, seed))
        runner.parts(lambda visit: visit.undo.pop_all())


class _Collection:
    """One call of ``collect``. What it has recorded outlives an exception in ``run``."""

    def __init__(self, budget: Budget, max_episode_steps: int | None, progress: bool) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._budget = budget
        self._max_episode_steps = max_episode_steps
        self._progress = progress
        self._recorder: Recorder | None = None
        self._source = ""
        self._policy_name = ""

    def run(
        self,
        env: EnvSource,
        policy: PolicyChoice,
        seed: int | None,
        encode: Encoder | None,
        deterministic: bool,
    ) -> None:
        # With one seed for both, actions would echo the environment's noise.
        env_seed, policy_seed = two_seeds(seed)
        with ExitStack() as scope:
            if isinstance(env, str | EnvSpec):
                env = scope.enter_context(closing(make_env(env)))
            spec = _spec(env)
            self._source = spec.id if spec else ""
            runner = scope.enter_context(running(env))
            names = observation_names(env, runner.parts, runner.observation_space)
            recorder = Recorder(runner.observation_space, runner.action_space, encode, names)
            recorder.check_budget(self._budget.steps)
            self._recorder = recorder
            actor, self._policy_name = scope.enter_context(
                acting(policy, runner, policy_seed, deterministic)
            )

            deadline = monotonic() + self._budget.seconds
            outer = scope.enter_context(visiting([env] if isinstance(env, VectorEnv) else []))
            warm_up = partial(_warm_up, runner, actor, env_seed, self._budget.seconds / 2)
            freeze_normalizers([runner.parts, outer], warm_up)

            has_limit = bool(self._max_episode_steps or (spec and spec.max_episode_steps))
            may_be_endless = self._budget.episodes is not None and not has_limit
            cut_after = ENDLESS_EPISODE_STEPS if may_be_endless else self._max_episode_steps
            runner.reset(env_seed)
            loop = _Loop(runner, actor, recorder, self._budget, cut_after)
            loop.run(deadline, self._progress)

        if not loop.is_finished:
            self.note_early_end(f"reached its limit of {self._budget.seconds:g} seconds")
        if may_be_endless and loop.n_cuts:
            self.warnings.append(
                f"An episode did not end within {cut_after:,} steps, so it was cut there. Pass "
                "steps= as the budget, or set max_episode_steps=."
            )

    @property
    def has_steps(self) -> bool:
        return self._recorder is not None and self._recorder.n_steps > 0

    def note_early_end(self, reason: str) -> None:
        assert self._recorder is not None
        self.notes.append(
            f"The collection {reason} after {self._recorder.n_steps:,} step(s), short of its "
            f"budget of {self._budget}."
        )

    def trajectories(self) -> Trajectories:
        assert self._recorder is not None
        return self._recorder.trajectories(self._source, self._policy_name, self.notes)


class _Loop:
    """Steps the environments, and records them until the budget is spent."""

    def __init__(
        self,
        runner: Runner,
        actor: Actor,
        recorder: Recorder,
        budget: Budget,
        cut_after: int | None = None,
    ) -> None:
        self.n_cuts = 0
        self._runner = runner
        self._actor = actor
        self._recorder = recorder
        self._budget = budget
        self._cut_after = cut_after
        self._steps_left = budget.steps or inf
        self._episodes_left = budget.quotas(runner.n_envs)
        self._at_start = np.ones(runner.n_envs, dtype=bool)

    @property
    def is_finished(self) -> bool:
        return not (self._steps_left and any(self._episodes_left))

    def run(self, deadline: float, progress: bool) -> None:
        """Take at least one step, and go on until the budget is spent or ``deadline`` passes."""
        budget = self._budget
        total = budget.steps or budget.episodes
        with progress_bar("Collecting", total, budget.unit, progress) as bar:
            while not self.is_finished:
                n_steps, n_episodes = self._step()
                bar.update(n_steps if budget.steps else n_episodes)
                if monotonic() >= deadline:
                    break

    def _step(self) -> tuple[int, int]:
        """Step every environment once. Returns the number of steps and of episodes recorded."""
        recorder = self._recorder
        observations = self._runner.observations()
        for i, observation in enumerate(observations):
            if observation is not None and self._episodes_left[i] and not recorder.is_open(i):
                recorder.start(i, observation, at_reset=bool(self._at_start[i]))
        actions = self._actor(self._runner.for_policy(observations), self._at_start)
        action_rows = [recorder.action_row(action) for action in actions]

        n_steps = 0
        n_episodes = 0
        for i, step in enumerate(self._runner.step(actions)):
            if step is None:
                continue
            self._at_start[i] = step.ended
            if not (recorder.is_open(i) and self._steps_left):
                continue
            recorder.add(i, action_rows[i], step)
            self._steps_left -= 1
            n_steps += 1
            if not step.ended and recorder.length(i) == self._cut_after:
                recorder.cut(i)
                self.n_cuts += 1
            if not recorder.is_open(i):
                self._episodes_left[i] -= 1
                n_episodes += 1
        return n_steps, n_episodes


def _warm_up(runner: Runner, actor: Actor, seed: int, seconds: float = inf) -> None:
    """Play, and keep nothing, for as long as a new normaliser needs to learn its scale."""
    discarding = Recorder(runner.observation_space, runner.action_space, lambda _: 0.0)
    budget = Budget(steps=max(WARM_UP_STEPS, FEWEST_SETTLED_STEPS * runner.n_envs))
    runner.reset(seed)
    _Loop(runner, actor, discarding, budget).run(monotonic() + seconds, progress=False)


def _rescue(collection: _Collection, path: str | PathLike[str], error: BaseException) -> None:
    """Save the steps that came before ``error``, and say so beneath its message."""
    collection.note_early_end(f"was ended by {type(error).__name__}")
    with suppress(InputError, OSError):  # a second error must not hide the first
        data = collection.trajectories()
        data.save(path)
        error.add_note(f"The {data.n_steps:,} step(s) before this are saved in {path}.")


def _spec(env: LiveEnv) -> EnvSpec | None:
    inside = local_envs(env) if hasattr(env, "num_envs") else []
    return getattr(inside[0] if inside else env, "spec", None)
