"""Read one data set in the codes of another: categories are matched by value or label."""

from dataclasses import replace

import numpy as np
from gymnasium import spaces

from markov_gym.data.trajectories import Trajectories
from markov_gym.history.codec import SpaceCodec
from markov_gym.history.layout import WindowLayout
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

Variables = tuple[Variable, ...]
_MOST_SHOWN = 8


def labelled(variables: Variables, space: spaces.Space | None) -> Variables:
    """The variables, where a category without a label is labelled by its value in ``space``."""
    starts = np.zeros(len(variables), dtype=int)
    if space is not None and (codec := SpaceCodec(space, "value")).size == len(variables):
        starts = np.concatenate([leaf.starts for leaf in codec.leaves])
    return tuple(
        replace(v, labels=v.labels or tuple(map(str, range(start, start + v.n_categories))))
        for v, start in zip(variables, starts, strict=True)
    )


def labelled_variables(data: Trajectories) -> tuple[Variables, Variables]:
    """The observation variables and the action variables."""
    return (
        labelled(data.observation_variables, data.observation_space),
        labelled(data.action_variables, data.action_space),
    )


def matched(data: Trajectories, layout: WindowLayout) -> Trajectories:
    """The data in the variables of ``layout``.

    A window of order 1 holds no action, so there the data may add actions to those it knows.

    Raises:
        InputError: The variables differ, or the data holds a category that a window cannot.
    """
    seen, acted = labelled_variables(data)
    observations = np.concatenate([episode.observations for episode in data])
    actions = np.concatenate([episode.actions for episode in data])
    if layout.observation_variables == data.observation_variables:
        seen = data.observation_variables  # older saved agents have no labels for a space's values
    seen, observations = recoded(observations, seen, layout.observation_variables, "observation")
    acted, actions = recoded(actions, acted, layout.action_variables, "action", layout.k == 1)
    parts = (
        np.split(observations, np.cumsum([len(episode.observations) for episode in data])[:-1]),
        np.split(actions, np.cumsum([episode.n_steps for episode in data])[:-1]),
    )
    episodes = tuple(
        replace(episode, observations=own_observations, actions=own_actions)
        for episode, own_observations, own_actions in zip(data, *parts, strict=True)
    )
    # Names stay the data's own where they differ, since its context refers to them.
    return replace(
        data,
        episodes=episodes,
        observation_variables=seen,
        action_variables=acted,
        observation_space=None,
        action_space=None,
    )


def recoded(
    rows: np.ndarray, given: Variables, known: Variables, kind: str, may_grow: bool = False
) -> tuple[Variables, np.ndarray]:
    """Rows of the ``given`` variables as rows of the ``known`` ones, and those variables."""
    names, known_names = [v.name for v in given], [v.name for v in known]
    mismatch = (
        f"The agent learned from the {kind} variables {_describe(known)}, but the data has "
        f"{_describe(given)}."
    )
    if sorted(names) == sorted(known_names):
        order = [names.index(name) for name in known_names]
        given, rows = tuple(given[i] for i in order), rows[:, order]
    elif len(names) != len(known) or any(
        name != other and name in known_names
        for name, other in zip(names, known_names, strict=True)
    ):
        raise InputError(
            f"{mismatch} Read both in the same way, or split one with its select method."
        )
    variables, columns = [], []
    for column, own, wanted in zip(rows.T, given, known, strict=True):
        try:
            variable, values = _recoded_column(column, own, wanted, may_grow)
        except LookupError as error:
            raise InputError(
                f"{mismatch} It cannot read the value {error.args[0]!r} of {own.name!r}. Write the "
                "values alike in both, or leave out the episodes that hold it."
            ) from None
        variables.append(replace(variable, name=own.name))
        columns.append(values)
    return tuple(variables), np.column_stack(columns)


def _recoded_column(
    column: np.ndarray, given: Variable, known: Variable, may_grow: bool
) -> tuple[Variable, np.ndarray]:
    if not (given.n_categories or known.n_categories):
        low, high = min(known.low, given.low), max(known.high, given.high)
        return replace(known, low=low, high=high), column
    codes, places = np.unique(column, return_inverse=True)
    labels = _labels(given)
    present = [labels[int(code)] if labels else f"{code:.15g}" for code in codes]
    if not known.n_categories:
        if words := [label for label in present if isinstance(_value(label), str)]:
            raise LookupError(words[0])
        numbers = np.array([float(label) for label in present])
        low, high = numbers.min(initial=known.low), numbers.max(initial=known.high)
        return replace(known, low=low, high=high), numbers[places]
    if new := [label for label in present if position(label, _labels(known)) is None]:
        kinds = {type(_value(label)) for label in (*_labels(known), *new)}
        if not may_grow or kinds not in ({int}, {str}):
            raise LookupError(new[0])
        labels = tuple(sorted((*_labels(known), *new), key=_value))
        known = replace(known, n_categories=len(labels), labels=labels)
    positions = [position(label, _labels(known)) for label in present]
    return known, np.array(positions, dtype=np.float64)[places]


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
        if variable.n_categories > _MOST_SHOWN:
            return f"{variable.name} ({variable.n_categories} categories)"
        labels = "/".join(_labels(variable))
        return f"{variable.name} ({labels})" if labels else variable.name

    return f"[{', '.join(map(described, variables))}]"
