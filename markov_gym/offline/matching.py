"""Read one data set in the codes of another: variables by name, categories by value or label."""

from dataclasses import replace

import numpy as np
from gymnasium import spaces

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.matching import match_names, names_of
from markov_gym.history.variables import Variable
from markov_gym.offline.windows import Variables
from markov_gym.support.errors import InputError

_MOST_LABELS_SHOWN = 8


def labelled(variables: Variables, space: spaces.Space | None) -> Variables:
    """The variables, where a category without a label is labelled by its value in ``space``."""
    starts = np.zeros(len(variables), dtype=int)
    if space is not None:
        codec = SpaceCodec(space, "value")
        if codec.size == len(variables):
            starts = np.concatenate([leaf.starts for leaf in codec.leaves])
    result = []
    for variable, start in zip(variables, starts, strict=True):
        values = range(start, start + variable.n_categories)
        result.append(replace(variable, labels=variable.labels or tuple(map(str, values))))
    return tuple(result)


def labelled_variables(data: Trajectories) -> tuple[Variables, Variables]:
    """The observation variables and the action variables."""
    return (
        labelled(data.observation_variables, data.observation_space),
        labelled(data.action_variables, data.action_space),
    )


def matched(
    data: Trajectories, observed: Variables, acted: Variables, *, may_add_actions: bool = False
) -> Trajectories:
    """The data in the order and the codes of the variables that an agent knows.

    Args:
        may_add_actions: The data may have actions that the agent does not know. That is possible
            only if its window holds no action.

    Raises:
        InputError: The variables differ, or the data holds a category that a window cannot.
    """
    own_observed, own_acted = labelled_variables(data)
    if observed == data.observation_variables:
        own_observed = observed  # older saved agents have no labels for a space's values
    observations = np.concatenate([episode.observations for episode in data])
    own_observed, observations = _reordered(observations, own_observed, observed, "observation")
    observed, observations = recoded(observations, own_observed, observed, "observation")
    actions = np.concatenate([episode.actions for episode in data])
    own_acted, actions = _reordered(actions, own_acted, acted, "action")
    acted, actions = recoded(actions, own_acted, acted, "action", may_add_actions)

    observation_ends = np.cumsum([len(episode.observations) for episode in data])
    action_ends = np.cumsum([episode.n_steps for episode in data])
    episodes = tuple(
        replace(episode, observations=own_observations, actions=own_actions)
        for episode, own_observations, own_actions in zip(
            data,
            np.split(observations, observation_ends[:-1]),
            np.split(actions, action_ends[:-1]),
            strict=True,
        )
    )
    return replace(
        data,
        episodes=episodes,
        observation_variables=observed,
        action_variables=acted,
        observation_space=None,
        action_space=None,
    )


def _reordered(
    rows: np.ndarray, given: Variables, known: Variables, kind: str
) -> tuple[Variables, np.ndarray]:
    try:
        order = match_names(names_of(known), names_of(given), kind=kind)
    except InputError as error:
        raise InputError(f"The agent cannot read this data. {error}") from None
    return tuple(given[column] for column in order), rows[:, order]


def recoded(
    rows: np.ndarray, given: Variables, known: Variables, kind: str, may_grow: bool = False
) -> tuple[Variables, np.ndarray]:
    """Rows of the ``given`` variables in the codes of the ``known`` ones, column by column.

    Returns:
        The variables and the rows. The names stay the given ones, which a context refers to.
    """
    variables = []
    columns = []
    for column, own, wanted in zip(rows.T, given, known, strict=True):
        try:
            variable, values = _recoded_column(column, own, wanted, may_grow)
        except LookupError as error:
            raise InputError(
                f"The agent learned from the {kind} variables {_describe(known)}, but the data has "
                f"{_describe(given)}. It cannot read the value {error.args[0]!r} of {own.name!r}. "
                "Write the values alike in both, or leave out the episodes that hold it."
            ) from None
        variables.append(replace(variable, name=own.name))
        columns.append(values)
    return tuple(variables), np.column_stack(columns)


def _recoded_column(
    column: np.ndarray, given: Variable, known: Variable, may_grow: bool
) -> tuple[Variable, np.ndarray]:
    """Raises LookupError with the first label that ``known`` has no place for."""
    if not (given.n_categories or known.n_categories):
        return _widened(known, given.low, given.high), column
    codes, code_of_row = np.unique(column, return_inverse=True)
    labels = _labels(given)
    present = [labels[int(code)] if labels else f"{code:.15g}" for code in codes]
    if known.n_categories:
        known = _with_labels(known, present, may_grow)
        values = np.array([position(label, _labels(known)) for label in present], dtype=np.float64)
    else:
        values = np.array([_number(label) for label in present])
        known = _widened(known, values.min(initial=np.inf), values.max(initial=-np.inf))
    return known, values[code_of_row]


def _widened(variable: Variable, low: float, high: float) -> Variable:
    return replace(variable, low=min(variable.low, low), high=max(variable.high, high))


def _with_labels(variable: Variable, present: list[str], may_grow: bool) -> Variable:
    """``variable``, with a category for each of the ``present`` labels."""
    new = [label for label in present if position(label, _labels(variable)) is None]
    if not new:
        return variable
    labels = [*_labels(variable), *new]
    kinds = {type(_value(label)) for label in labels}
    if not may_grow or kinds not in ({int}, {str}):
        raise LookupError(new[0])
    return replace(variable, n_categories=len(labels), labels=tuple(sorted(labels, key=_value)))


def _number(label: str) -> float:
    try:
        return float(label)
    except ValueError:
        raise LookupError(label) from None


def position(label: str, labels: tuple[str, ...]) -> int | None:
    """Where ``label`` is among ``labels``, however its number or its capitals are written."""
    if label in labels:
        return labels.index(label)
    alike = [i for i, other in enumerate(labels) if _value(other) == _value(label)]
    return alike[0] if len(alike) == 1 else None


def _labels(variable: Variable) -> tuple[str, ...]:
    return variable.labels or tuple(map(str, range(variable.n_categories)))


def _value(label: str) -> int | float | str:
    try:
        number = float(label)
    except ValueError:
        # Labels of one or two letters may be a code, such as AA, Aa and aa.
        return label.casefold() if len(label) > 2 else label
    return int(number) if number.is_integer() else number


def _describe(variables: Variables) -> str:
    def described(variable: Variable) -> str:
        if variable.n_categories > _MOST_LABELS_SHOWN:
            return f"{variable.name} ({variable.n_categories} categories)"
        labels = "/".join(_labels(variable))
        return f"{variable.name} ({labels})" if labels else variable.name

    return f"[{', '.join(map(described, variables))}]"
