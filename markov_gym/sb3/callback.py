"""Diagnose the rollouts that a model sees while it trains."""

import warnings
from collections.abc import Callable
from inspect import signature
from math import nan
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space, iterate
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from markov_gym.data.trajectories import Trajectories
from markov_gym.inference.selection import select_order
from markov_gym.rollouts.capabilities import observation_names
from markov_gym.rollouts.recorder import Recorder
from markov_gym.rollouts.runners import running, vec_env_step
from markov_gym.support.arguments import whole_number
from markov_gym.verdict.results import OrderSelection


class MarkovCallback(BaseCallback):
    """Select the order from each stretch of ``every`` training steps, and log it.

    It records ``markov/order`` (NaN if there is none), ``markov/pvalue`` (of order 1) and
    ``markov/conclusive``. Order 1 means that what the agent sees is enough. Training that ends
    before the first diagnosis gets one at its end. The course of training is not changed.

    Args:
        every: Steps, summed over the environments, from one diagnosis to the next.
        encode: Maps each observation to a short vector, for images and other wide ones.
        verbose: 1 prints each verdict.
        **options: Arguments of ``select_order``, such as ``max_order`` and ``alpha``.

    Attributes:
        selection: The latest result, or None.
        data: The steps behind it.
        history: The model's step count and the result, for every diagnosis.
    """

    def __init__(
        self,
        every: int = 10_000,
        *,
        encode: Callable[[Any], Any] | None = None,
        verbose: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(verbose)
        signature(select_order).bind(None, **options)  # refuse a wrong name before training
        self.every, self._encode = whole_number(every, "every"), encode
        self._options = {"progress": False, **options}
        self.selection: OrderSelection | None = None
        self.data: Trajectories | None = None
        self.history: list[tuple[int, OrderSelection]] = []

    def _on_training_start(self) -> None:
        env = self.training_env
        self._normalizer = self.model.get_vec_normalize_env()
        if self._normalizer and self._normalizer.observation_space != env.observation_space:
            self._normalizer = None
            warnings.warn(
                "A wrapper outside VecNormalize changes the observations, so normalised values "
                "are tested, and their drift can pass for memory. Put VecNormalize outermost.",
                stacklevel=2,
            )
        with running(env) as runner:
            names = observation_names(runner)
        self._recorder = Recorder(env.observation_space, env.action_space, self._encode, names)
        self._recorder.check_budget(self.every)
        self._observations = batch_space(env.observation_space, env.num_envs)
        self._actions = batch_space(env.action_space, env.num_envs)
        self._steps, self._diagnosed = 0, False
        # When training continues, the model's last observation may be stale, so wait a step.
        if self.model.num_timesteps == 0:
            for i, observation in enumerate(self._raw(self.model._last_obs)):
                self._recorder.start(i, observation)

    def _on_step(self) -> bool:
        given, recorder = self.locals, self._recorder
        # On-policy algorithms keep the unclipped sample under "actions".
        actions = iterate(self._actions, given.get("clipped_actions", given["actions"]))
        rewards = self._normalizer.get_original_reward() if self._normalizer else given["rewards"]
        seen, raw = list(iterate(self._observations, given["new_obs"])), self._raw(given["new_obs"])
        self._steps += len(raw)
        for i, (action, done) in enumerate(zip(actions, given["dones"], strict=True)):
            if recorder.is_open(i):
                space = self.training_env.observation_space
                step = vec_env_step(space, seen[i], rewards[i], done, given["infos"][i])
                reached = _raw_final(self._normalizer, step.observation) if done else raw[i]
                recorder.add(i, recorder.action_row(action), step._replace(observation=reached))
            if not recorder.is_open(i):
                recorder.start(i, raw[i], at_reset=bool(done))
        if self._steps >= self.every:
            self._diagnose()
            recorder.restart()
        return True

    def _on_training_end(self) -> None:
        if self._steps and not self._diagnosed:
            self._diagnose()
        if "markov/order" in self.logger.name_to_value:  # nothing else would write it now
            self.logger.dump(self.num_timesteps)

    def _raw(self, batch: Any) -> list[Any]:
        raw = self._normalizer.get_original_obs() if self._normalizer else batch
        return list(iterate(self._observations, raw))

    def _diagnose(self) -> None:
        self._steps, self._diagnosed = 0, True
        try:
            self.data = self._recorder.trajectories(
                source="training rollouts", policy=f"{type(self.model).__name__} as it learned"
            )
            self.selection = selection = select_order(self.data, **self._options)
        except ValueError as error:  # a diagnosis is not worth a training run
            warnings.warn(f"The Markov diagnosis was skipped: {error}", stacklevel=2)
            return
        self.history.append((self.num_timesteps, selection))
        self.logger.record("markov/order", nan if selection.order is None else selection.order)
        self.logger.record("markov/pvalue", selection.tests[0].pvalue if selection.tests else nan)
        self.logger.record("markov/conclusive", int(selection.conclusive))
        if self.verbose:
            print(selection)


def _raw_final(normalizer: VecNormalize | None, final: Any) -> Any:
    """The terminal observation before normalising; None if clipping has lost it."""
    if normalizer is None or final is None or not normalizer.norm_obs:
        return final
    keys = normalizer.norm_obs_keys
    scaled = [final[key] for key in keys or ()] if isinstance(final, dict) else [final]
    if any(np.abs(part).max() >= np.float32(normalizer.clip_obs) for part in scaled):
        return None
    return normalizer.unnormalize_obs(final)
