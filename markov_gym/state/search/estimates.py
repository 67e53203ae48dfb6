"""Find the parameters that are fixed within an episode and differ between them."""

from collections.abc import Iterator

import numpy as np

from markov_gym.forecasting.held_out import best_errors
from markov_gym.forecasting.partialling import with_cosines
from markov_gym.state.memories.estimate import ParameterEstimate
from markov_gym.state.memories.functions import Affine
from markov_gym.state.search.contest import MAX_INPUTS, N_FOLDS, MemoryContest, Proposal
from markov_gym.state.search.delay import action_delay
from markov_gym.state.search.fields import scaled_columns
from markov_gym.state.search.learners import FINAL_UPDATES, fit_perceptron
from markov_gym.state.search.random_effects import RandomEffectsFitter
from markov_gym.state.steps import MAX_TARGETS
from markov_gym.verdict.phrases import count

# Steps further from the data's centre than this quantile of its own count less and less.
TRUSTED_QUANTILE = 0.99


def propose(contest: MemoryContest) -> Iterator[Proposal]:
    """An estimate, if it beats both the state so far and its own model without parameters."""
    data = contest.problem.data
    variables = (*data.observation_variables, *data.action_variables)
    is_for_tables = all(variable.n_categories for variable in variables)
    # Where the observation is Markov, parameters could only soak up the model's own errors.
    if is_for_tables or contest.problem.selection.order == 1:
        return
    delay = action_delay(contest)
    best = None
    for uses_last_step in (False, True):
        trial = _EstimateTrial(contest, delay, uses_last_step)
        if not trial.find_rank():
            continue
        errors = contest.errors()
        if best:
            errors = best.improve(errors)
        errors = trial.improve(errors, with_parameters=False)
        if contest.shares(errors, trial.improve(errors)).any():
            best = trial
    if best:
        yield best.proposal()


class _EstimateTrial:
    """Models of what follows an observation and the action that lands on it.

    Args:
        uses_last_step: The inputs also hold the observation's last change, which stands in for
            hidden speeds, and the action before.
    """

    def __init__(self, contest: MemoryContest, delay: int, uses_last_step: bool) -> None:
        self._contest = contest
        self._stands_alone = delay == 0 and not uses_last_step
        order = delay + (3 if uses_last_step else 2)
        self._layout, windows = contest.windows(order)
        self._is_used = contest.steps.ages[contest.rows + 1] >= order - 1
        rows = contest.rows[self._is_used]
        self._windows = windows[rows + 1]
        self._episodes = contest.steps.episodes[rows]
        self._folds = contest.folds[self._is_used]
        self._delay = delay
        self._uses_last_step = uses_last_step
        self._rank = 0

    def find_rank(self) -> int:
        """Add parameters while that clearly improves held-out forecasts. 0 if none does."""
        n_episodes = [len(np.unique(self._episodes[self._folds == f])) for f in range(N_FOLDS)]
        if min(n_episodes) < 2:
            return 0
        self._read_inputs, self._input_names = self._input_function()
        self._read_outputs, self._output_names, self._is_output = self._output_function()
        if not (self._is_output.any() and 0 < self._read_inputs.size <= MAX_INPUTS):
            return 0
        self._inputs = self._read_inputs(self._windows)
        self._outputs = self._read_outputs(self._windows)
        self._features = with_cosines(self._inputs, self._contest.rng)
        fitters = [self._fitter(self._folds != fold) for fold in range(N_FOLDS)]
        self._average_errors = self._held_out_errors(fitters, rank=0)
        self._errors = self._average_errors

        n_slopes = (self._inputs.shape[1] + 1) * self._outputs.shape[1]
        for rank in range(1, min(MAX_TARGETS, min(n_episodes) - 1, n_slopes) + 1):
            errors = self._held_out_errors(fitters, rank)
            if not self._contest.shares(self._placed(self._errors), self._placed(errors)).any():
                break
            self._rank = rank
            self._errors = errors
        return self._rank

    def improve(self, errors: np.ndarray, with_parameters: bool = True) -> np.ndarray:
        own = self._errors if with_parameters else self._average_errors
        return best_errors(errors, self._placed(own, errors))

    def proposal(self) -> Proposal:
        model = self._fitter(np.ones(len(self._folds), dtype=bool)).fit(self._rank)
        shared = model.shared / model.noise
        loadings = model.loadings / model.noise
        read_outputs = Affine(
            self._read_outputs.weights / model.noise, self._read_outputs.offset / model.noise
        )
        by_input = loadings.transpose(1, 0, 2).reshape(loadings.shape[1], -1)
        memory = ParameterEstimate(
            step_values=_side_by_side([self._read_inputs, read_outputs]),
            average=fit_perceptron(self._inputs, shared, self._contest.rng, FINAL_UPDATES),
            effects=Affine(by_input[:-1], by_input[-1]),
            trusted=float(np.quantile(np.square(self._inputs).sum(axis=1), TRUSTED_QUANTILE)),
            warm_up=self._layout.k - 1,
        )
        effects = ", ".join(dict.fromkeys(map(self._main_effect, loadings)))
        hidden = count(self._rank, "hidden parameter")
        description = f"an estimate of the episode's {hidden} ({effects})"
        return Proposal(memory, description, self.improve, self._stands_alone)

    def _main_effect(self, loadings: np.ndarray) -> str:
        source, target = np.unravel_index(np.abs(loadings).argmax(), loadings.shape)
        if source == len(self._input_names):
            return f"an offset on {self._output_names[target]}"
        return f"the effect of {self._input_names[source]} on {self._output_names[target]}"

    def _fitter(self, rows: np.ndarray) -> RandomEffectsFitter:
        return RandomEffectsFitter(
            self._inputs[rows], self._features[rows], self._outputs[rows], self._episodes[rows]
        )

    def _held_out_errors(self, fitters: list[RandomEffectsFitter], rank: int) -> np.ndarray:
        errors = np.zeros_like(self._outputs)
        for fold, fitter in enumerate(fitters):
            rows = self._folds == fold
            model = fitter.fit(rank) if rank else None
            shared = model.shared if model else self._outputs[~rows]
            residuals = self._outputs[rows] - fitter.average.predict(shared, self._features[rows])
            errors[rows] = residuals
            if model:
                episodes = self._episodes[rows]
                errors[rows] -= model.own_forecasts(self._inputs[rows], residuals, episodes)
        return errors

    def _placed(self, own: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Errors for all the contest's rows and targets: ``own`` where it has them."""
        errors = np.zeros_like(self._contest.targets) if others is None else others.copy()
        errors[np.ix_(self._is_used, self._is_output)] = own
        return errors

    def _observation_columns(self, lag: int) -> np.ndarray:
        layout = self._layout
        return np.arange(layout.observation_size) + (layout.k - 1 - lag) * layout.stride

    def _action_columns(self, lag: int) -> np.ndarray:
        return self._observation_columns(lag)[-1] + 1 + np.arange(self._layout.action_size)

    def _input_function(self) -> tuple[Affine, list[str]]:
        layout = self._layout
        observed = [name for v in layout.observation_variables for name in v.column_names]
        acted = [name for v in layout.action_variables for name in v.column_names]
        before = self._observation_columns(1)
        parts = [
            scaled_columns(self._windows, before),
            scaled_columns(self._windows, self._action_columns(1 + self._delay)),
        ]
        names = [*observed, *acted]
        if self._uses_last_step:
            parts.append(scaled_columns(self._windows, before, self._observation_columns(2)))
            parts.append(scaled_columns(self._windows, self._action_columns(2 + self._delay)))
            names += [f"the change of {name}" for name in observed]
            names += [f"the previous {name}" for name in acted]
        return _side_by_side(parts), names

    def _output_function(self) -> tuple[Affine, list[str], np.ndarray]:
        """Reads those of the contest's targets that the next window shows, and says which."""
        contest = self._contest
        targets = contest.targets[self._is_used]
        now = self._observation_columns(0)[contest.steps.is_target]
        parts = [scaled_columns(self._windows, now, now - self._layout.stride)]
        observed = contest.state.names[: self._layout.observation_size]
        names = [name for name, used in zip(observed, contest.steps.is_target, strict=True) if used]
        is_output = ~contest.is_outcome
        if contest.steps.forecasts_reward and self._layout.include_rewards:
            parts.append(scaled_columns(self._windows, self._observation_columns(0)[:1] - 1))
            names.append("reward")
            is_output[0] = True
        is_output &= np.ptp(targets, axis=0) > 0

        # Each target is one of these columns, or a principal component: the fit is exact.
        shown = _side_by_side(parts)
        outputs = targets[:, is_output]
        mixing = np.linalg.lstsq(shown(self._windows), outputs, rcond=1e-5)[0]
        function = Affine(shown.weights @ mixing, shown.offset @ mixing + outputs.mean(axis=0))
        return function, [names[np.abs(column).argmax()] for column in mixing.T], is_output


def _side_by_side(functions: list[Affine]) -> Affine:
    weights = np.hstack([function.weights for function in functions])
    return Affine(weights, np.concatenate([function.offset for function in functions]))
