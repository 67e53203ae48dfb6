"""Run a policy in an environment and keep what happens."""

import warnings
from contextlib import ExitStack, closing
from functools import partial
from math import inf

import numpy as np
from gymnasium import Env
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.autoreset import local_envs
from markov_gym.rollouts.capabilities import observation_names
from markov_gym.rollouts.environments import make_env
from markov_gym.rollouts.layers import visiting
from markov_gym.rollouts.normalizers import FEWEST_STEPS, freeze_normalizers
from markov_gym.rollouts.policies import Actor, acting
from markov_gym.rollouts.protocols import Encoder, EnvSource, LiveEnv, PolicyChoice
from markov_gym.rollouts.recorder import Recorder
from markov_gym.rollouts.runners import Runner, running
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError
from markov_gym.support.progress import progress_bar

DEFAULT_STEPS = 10_000
# With a budget in episodes, an environment that never ends would otherwise never return.
ENDLESS_EPISODE_STEPS = 10_000
WARM_UP_STEPS = 1_000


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
) -> Trajectories:
    """Collect rollouts. An environment that you pass is reset and stepped, but not closed.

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

    Returns:
        The episodes, in the order in which they started.

    Raises:
        ValueError: The id is unknown, a budget is invalid, a space is unsupported or too wide, or
            a value is NaN or outside its discrete space.
        TypeError: ``env``, ``policy`` or ``encode`` is of the wrong kind.

    >>> data = collect("CartPole-v1", steps=500, seed=0)
    >>> data.n_steps
    500
    """
    if steps is not None and episodes is not None:
        raise InputError(f"Got both steps={steps} and episodes={episodes}. Pass one budget.")
    if episodes is None:
        steps = whole_number(DEFAULT_STEPS if steps is None else steps, "steps")
    else:
        episodes = whole_number(episodes, "episodes")
    if max_episode_steps is not None:
        max_episode_steps = whole_number(max_episode_steps, "max_episode_steps")
    seed = None if seed is None else whole_number(seed, "seed", minimum=0)
    # Separate streams: with one seed for both, actions would echo the environment's noise.
    env_seed, policy_seed = (int(s) >> 1 for s in np.random.SeedSequence(seed).generate_state(2))

    with ExitStack() as scope:
        if isinstance(env, str | EnvSpec):
            env = scope.enter_context(closing(make_env(env)))
        spec = _spec(env)
        runner = scope.enter_context(running(env))
        names = observation_names(env, runner.parts, runner.observation_space)
        recorder = Recorder(runner.observation_space, runner.action_space, encode, names)
        recorder.check_budget(steps)
        actor, policy_name = scope.enter_context(acting(policy, runner, policy_seed, deterministic))
        guard = episodes and not max_episode_steps and not (spec and spec.max_episode_steps)
        cut_after = ENDLESS_EPISODE_STEPS if guard else max_episode_steps
        outer = scope.enter_context(visiting([env] if isinstance(env, VectorEnv) else []))
        freeze_normalizers([runner.parts, outer], partial(_warm_up, runner, actor, env_seed))
        runner.reset(env_seed)
        cuts = _run(runner, actor, recorder, steps, episodes, cut_after, progress)
    if cuts and guard:
        warnings.warn(
            f"An episode did not end within {cut_after:,} steps, so it was cut there. Pass "
            "steps= as the budget, or set max_episode_steps=.",
            stacklevel=2,
        )
    return recorder.trajectories(source=spec.id if spec else "", policy=policy_name)


def settle_normalizers(env: Env, policy: PolicyChoice, seed: int) -> None:
    """Warm up and freeze the normalisers of ``env`` as ``collect`` does, but for good."""
    with running(env) as runner, acting(policy, runner, seed, False) as (actor, _):
        freeze_normalizers([runner.parts], partial(_warm_up, runner, actor, seed))
        runner.parts(lambda visit: visit.undo.pop_all())


def _warm_up(runner: Runner, actor: Actor, seed: int) -> None:
    """Play, and keep nothing, for as long as a new normaliser needs to learn its scale."""
    discarding = Recorder(runner.observation_space, runner.action_space, lambda _: 0.0)
    runner.reset(seed)
    steps = max(WARM_UP_STEPS, FEWEST_STEPS * runner.n_envs)
    _run(runner, actor, discarding, steps, None, None, progress=False)


def _spec(env: LiveEnv) -> EnvSpec | None:
    inside = local_envs(env) if hasattr(env, "num_envs") else []
    return getattr(inside[0] if inside else env, "spec", None)


def _run(
    runner: Runner,
    actor: Actor,
    recorder: Recorder,
    steps: int | None,
    episodes: int | None,
    cut_after: int | None,
    progress: bool,
) -> int:
    """Record until the budget is spent, and return the number of episodes that were cut."""
    n = runner.n_envs
    steps_left, cuts = steps or inf, 0
    # A quota for each environment: taking the first episodes to end would favour short ones.
    quotas = [(episodes + n - 1 - i) // n if episodes else inf for i in range(n)]
    starts = np.ones(n, dtype=bool)
    unit = "step" if steps else "episode"
    with progress_bar("Collecting", steps or episodes, unit, progress) as bar:
        while steps_left and any(quotas):
            observations = runner.observations()
            for i, observation in enumerate(observations):
                if observation is not None and quotas[i] and not recorder.is_open(i):
                    recorder.start(i, observation, at_reset=bool(starts[i]))
            actions = actor(runner.for_policy(observations), starts)
            rows = [recorder.action_row(action) for action in actions]
            for i, step in enumerate(runner.step(actions)):
                if step is None:
                    continue
                starts[i] = step.ended
                if not (recorder.is_open(i) and steps_left):
                    continue
                recorder.add(i, rows[i], step)
                steps_left -= 1
                if not step.ended and recorder.length(i) == cut_after:
                    recorder.cut(i)
                    cuts += 1
                finished = not recorder.is_open(i)
                quotas[i] -= finished
                if steps or finished:
                    bar.update()
    return cuts
