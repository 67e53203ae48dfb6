"""Diagnose the rollouts that a model sees while it trains."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from inspect import signature
from math import nan
from typing import Any

from gymnasium.vector.utils import batch_space, iterate
from stable_baselines3.common.callbacks import BaseCallback

from markov_gym.data.trajectories import Trajectories
from markov_gym.inference.selection import select_order
from markov_gym.rollouts.capabilities import observation_names
from markov_gym.rollouts.layers import visiting_parts
from markov_gym.rollouts.normalizers import warn_of_drift
from markov_gym.rollouts.protocols import Encoder, Observation
from markov_gym.rollouts.raw_view import RawView, vec_normalizers
from markov_gym.rollouts.recorder import Recorder
from markov_gym.rollouts.runners import vec_env_step
from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError
from markov_gym.verdict.results import OrderSelection

_STEP_RESULT = ("new_obs", "rewards", "dones", "infos")


class MarkovCallback(BaseCallback):
    """Select the order from each stretch of ``every`` training steps, and log it.

    It records ``markov/order`` (NaN if there is none), ``markov/pvalue`` (of order 1) and
    ``markov/conclusive``. Order 1 means that what the agent sees is enough. Training that ends
    before the first diagnosis gets one at its end. The course of training is not changed, and
    whatever goes wrong here is a warning. Under a VecNormalize, the raw values are tested.

    Args:
        every: Steps, summed over the environments, from one diagnosis to the next.
        encode: Maps each observation to the short vector that is tested in its place.
        verbose: 1 prints each verdict.
        **options: Arguments of ``select_order``, such as ``max_order`` and ``alpha``.

    Attributes:
        selection: The latest result, or None.
        data: The steps behind it.
        history: The model's step count and the result, for every diagnosis.

    Raises:
        TypeError: An option is not one of ``select_order``.
        ValueError: ``every`` is below 1.

    >>> from stable_baselines3 import A2C
    >>> from markov_gym.sb3 import MarkovCallback
    >>> callback = MarkovCallback(every=500, max_order=2)
    >>> _ = A2C("MlpPolicy", "CartPole-v1", n_steps=250, seed=0).learn(500, callback)
    >>> callback.selection.order
    1
    """

    def __init__(
        self,
        every: int = 10_000,
        *,
        encode: Encoder | None = None,
        verbose: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(verbose)
        try:
            signature(select_order).bind(None, **options)
        except TypeError as error:
            raise InputTypeError(f"The options go to select_order, which {error}.") from None
        self.every = whole_number(every, "every")
        self._encode = encode
        self._options = {"progress": False, **options}
        self.selection: OrderSelection | None = None
        self.data: Trajectories | None = None
        self.history: list[tuple[int, OrderSelection]] = []
        self._recorder: Recorder | None = None
        self._raw: RawView | None = None
        self._undo = ExitStack()

    def _on_training_start(self) -> None:
        self._stop_recording()
        self._steps = 0
        self._diagnosed = False
        with self._stopping_on_error():
            self._start_recording()

    def _on_step(self) -> bool:
        if self._recorder is not None:
            with self._stopping_on_error():
                self._record(self._recorder)
        if self._recorder is not None and self._steps >= self.every:
            self._diagnose(self._recorder)
            self._recorder.restart()
        return True

    def _on_training_end(self) -> None:
        if self._recorder is not None and self._steps and not self._diagnosed:
            self._diagnose(self._recorder)
        self._stop_recording()
        if "markov/order" in self.logger.name_to_value:  # nothing else would write it now
            self.logger.dump(self.num_timesteps)

    @contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a diagnosis is not worth a training run
            self._stop_recording()
            reason = _explained(error)
            warnings.warn(
                f"The Markov diagnosis was skipped for the rest of this training: {reason}",
                stacklevel=2,
            )

    def _start_recording(self) -> None:
        env = self.training_env
        self._raw = RawView(env, self._undo) if vec_normalizers(env) else None
        space = (self._raw or env).observation_space
        with visiting_parts(env) as parts:
            names = observation_names(env, parts, space)
            warn_of_drift(parts)
        self._recorder = Recorder(space, env.action_space, self._encode, names)
        self._recorder.check_budget(self.every)
        self._observations = batch_space(space, env.num_envs)
        self._actions = batch_space(env.action_space, env.num_envs)
        first = self._raw.reset() if self._raw else self.model._last_obs
        # When training continues, the model's last observation may be stale, so wait a step.
        if self.model.num_timesteps == 0:
            for i, observation in enumerate(self._split(first)):
                self._recorder.start(i, observation)

    def _stop_recording(self) -> None:
        self._undo.close()
        self._recorder = None
        self._raw = None

    def _record(self, recorder: Recorder) -> None:
        if not self.locals.keys() >= {"actions", *_STEP_RESULT}:
            raise InputError(
                f"{type(self.model).__name__} does not show its steps to callbacks. After "
                "training, test collect(model.get_env(), policy=model) instead."
            )
        # On-policy algorithms keep the unclipped sample under "actions".
        actions = self.locals.get("clipped_actions", self.locals["actions"])
        result = (
            self._raw.step(actions) if self._raw else [self.locals[name] for name in _STEP_RESULT]
        )
        if self._raw and self._raw.is_behind:  # another callback has played in this environment
            self._raw.reset()
            for i in filter(recorder.is_open, range(self.training_env.num_envs)):
                recorder.cut(i)
            return
        reached = self._split(result[0])
        self._steps += len(reached)
        steps = map(vec_env_step, reached, *result[1:])
        taken = iterate(self._actions, actions)
        for i, (action, step) in enumerate(zip(taken, steps, strict=True)):
            if recorder.is_open(i):
                recorder.add(i, recorder.action_row(action), step)
            if not recorder.is_open(i):
                recorder.start(i, reached[i], at_reset=step.ended)

    def _split(self, batch: Observation) -> list[Observation]:
        return list(iterate(self._observations, batch))

    def _diagnose(self, recorder: Recorder) -> None:
        self._steps = 0
        self._diagnosed = True
        try:
            self.data = recorder.trajectories(
                source="training rollouts", policy=f"{type(self.model).__name__} as it learned"
            )
            selection = select_order(self.data, **self._options)
        except Exception as error:  # the next stretch may fare better
            warnings.warn(f"The Markov diagnosis was skipped: {_explained(error)}", stacklevel=2)
            return
        self.selection = selection
        self.history.append((self.num_timesteps, selection))
        self.logger.record("markov/order", nan if selection.order is None else selection.order)
        self.logger.record("markov/pvalue", selection.tests[0].pvalue if selection.tests else nan)
        self.logger.record("markov/conclusive", int(selection.conclusive))
        if self.verbose:
            print(selection)


def _explained(error: Exception) -> str:
    """Bad input explains itself. Any other error is a bug, and keeps its traceback."""
    is_input = isinstance(error, InputError | InputTypeError)
    return str(error) if is_input else "".join(traceback.format_exception(error))
