"""One run of a comparison: train with one window and one seed, then play."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

import gymnasium as gym

from markov_gym.experiments.recipe import Recipe
from markov_gym.experiments.snapshot import Snapshot
from markov_gym.experiments.windows import frame_stack, stacked, text_fields
from markov_gym.history.options import Lengths
from markov_gym.rollouts.collector import collect, settle_normalizers
from markov_gym.rollouts.normalizers import adopt_statistics
from markov_gym.rollouts.protocols import PolicyChoice, Predictor
from markov_gym.state.fitted import FittedState
from markov_gym.support.global_seeds import global_seeds, two_seeds


def train_and_play(
    recipe: Snapshot[Recipe],
    *,
    agent: str,
    agent_options: Snapshot[dict[str, Any]],
    steps: int,
    eval_episodes: int,
    policy: Snapshot[PolicyChoice],
    states: Mapping[str, Mapping[str, Any]],
    k: Lengths,
    frames_only: bool,
    seed: int,
    output: str = "flat",
    state: str | None = None,
) -> list[float]:
    """The undiscounted return of each evaluation episode. ``state`` is a key of ``states``."""
    # Every window meets the same evaluation episodes, which training has not seen.
    train_seed, play_seed = two_seeds(seed)
    fitted = None if state is None else states[state]
    with ExitStack() as scope:
        scope.enter_context(global_seeds(train_seed))
        make = scope.enter_context(recipe.restored()).make
        options = scope.enter_context(agent_options.restored())
        trained_on: list[gym.Env] = []

        def make_for_training() -> gym.Env:
            trained_on.append(make())
            return trained_on[-1]

        if agent == "fqi":
            behavior = scope.enter_context(policy.restored())
            with closing(make_for_training()) as env:
                logged = env
                order = k
                if frames_only and isinstance(k, int):
                    logged = frame_stack(env, k)
                    order = 1
                model = _fitted_q(logged, order, fitted, steps, behavior, train_seed, options)
        else:
            from markov_gym.sb3.training import trained

            def make_stacked() -> gym.Env:
                return stacked(make_for_training(), k, frames_only, output, fitted)

            model = scope.enter_context(trained(agent, make_stacked, steps, train_seed, options))
        env = scope.enter_context(closing(stacked(make(), k, frames_only, output, fitted)))
        adopt_statistics(env, trained_on)
        played = collect(
            env,
            episodes=eval_episodes,
            policy=model,
            seed=play_seed,
            deterministic=True,
            encode=lambda _: 0.0,  # only the rewards are needed
            progress=False,
        )
    return [float(episode.rewards.sum()) for episode in played if episode.rewards is not None]


def _fitted_q(
    env: gym.Env,
    order: Lengths,
    state: Mapping[str, Any] | None,
    steps: int,
    policy: PolicyChoice,
    seed: int,
    options: dict[str, Any],
) -> Predictor:
    from markov_gym.offline.fqi import FQI
    from markov_gym.state.fitting import without_variables

    settle_normalizers(env, policy, seed)
    data = collect(env, steps, policy=policy, seed=seed, progress=False)
    data = without_variables(data, text_fields(env))  # as the wrapper does
    settings: dict[str, Any] = {"order": order, "seed": seed, "progress": False, **options}
    if state is not None:
        settings |= {"order": "state", "state": FittedState.from_dict(state)}
    return FQI(**settings).fit(data)
