"""Cut ordered rows into episodes."""

from dataclasses import dataclass

import numpy as np

from markov_gym.data.episode import Episode
from markov_gym.logs.tables import names
from markov_gym.logs.tables.column import Column
from markov_gym.logs.tables.options import counted, listed
from markov_gym.logs.tables.roles import Roles
from markov_gym.logs.tables.sequence import Sequence


@dataclass
class Steps:
    """An entry for each row of a Sequence, with NaN for what is missing.

    Attributes:
        successors: The logged next observation, all NaN in the columns that have none.
        rewards: One column, or none.
    """

    observations: np.ndarray
    successors: np.ndarray | None
    actions: np.ndarray
    rewards: np.ndarray


def cut_episodes(steps: Steps, sequence: Sequence, roles: Roles) -> list[Episode]:
    """The episodes. What was found on the way is added to ``sequence``."""
    terminated, truncated = _mark_ends(steps, sequence, roles)
    _move_up_late_signals(steps, sequence, roles)
    if steps.successors is not None:
        _mark_breaks(steps.observations, steps.successors, sequence, roles, terminated, truncated)
    terminated &= ~_time_limits(sequence, roles, terminated, truncated)
    return _pieces(steps, sequence, terminated)


def _known(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values).all(axis=1)


def _following(mask: np.ndarray, last: bool = False) -> np.ndarray:
    """For each row, the next row's entry."""
    return np.append(mask[1:], last)


def _flags(columns: list[Column], sequence: Sequence) -> np.ndarray:
    flags = np.zeros(len(sequence.rows), bool)
    for column in columns:
        flags |= np.asarray(column.flags)[sequence.rows]
    return flags


def _mark_ends(steps: Steps, sequence: Sequence, roles: Roles) -> tuple[np.ndarray, np.ndarray]:
    terminated, truncated = _flags(roles.terminated, sequence), _flags(roles.truncated, sequence)
    last = _flags(roles.last, sequence)
    steps.actions[last] = steps.rewards[last] = np.nan  # RLDS pads the final observation's row
    ends = terminated | truncated | last
    # The flag may stand on the last action, with one more row for the final observation.
    idle = ~_known(steps.actions if steps.actions.size else steps.rewards)
    early = ends & ~idle & _following(idle & ~sequence.starts)
    if early.sum() > np.sum(ends & ~idle) / 2 and not idle[0]:
        for flags in (terminated, truncated, ends):
            flags[1:] |= (flags & early)[:-1]
            flags &= ~early
    starts = np.r_[False, ends[:-1]] | _flags(roles.first, sequence)
    if np.any(starts & ~sequence.starts):
        columns = roles.terminated + roles.truncated + roles.first + roles.last
        sequence.origins.append(f"the flags in {listed(column.name for column in columns)}")
    sequence.starts |= starts
    return terminated, truncated


def _move_up_late_signals(steps: Steps, sequence: Sequence, roles: Roles) -> None:
    """Some logs give each row the action and reward that led to it, not those that follow it."""
    ends = _following(sequence.starts, last=True)
    only_outcomes = all(names.is_next_observation(column.name) for column in roles.observations)
    for what, columns, values, family in (
        ("action", roles.actions, steps.actions, names.ACTION),
        ("reward", roles.reward, steps.rewards, names.REWARD),
    ):
        blank = ~_known(values)
        if not columns:
            continue
        if all(names.is_previous(column.name, family) for column in columns):
            cause = f"The {what} is called {columns[0].name!r}"
        elif only_outcomes:
            cause = "Only the next observation was logged"
        elif blank[sequence.starts].all() and not blank[ends].all() and steps.successors is None:
            cause = f"No episode's first row has a value for the {what}"
        else:
            continue
        values[:-1] = values[1:]
        values[ends | _following(sequence.cuts)] = np.nan
        sequence.notes.append(
            f"{cause}, so each row's {what} was read as belonging to the step that led to that row."
        )


def _mark_breaks(
    observations: np.ndarray,
    successors: np.ndarray,
    sequence: Sequence,
    roles: Roles,
    *flags: np.ndarray,
) -> None:
    promised, found = successors[:-1], observations[1:]
    differs = np.zeros(len(found), bool)
    for before, promise, value in zip(observations[:-1].T, promised.T, found.T, strict=True):
        known = np.isfinite(before) & np.isfinite(promise) & np.isfinite(value)
        if known.any():
            differs[known] |= _differ(before[known], promise[known], value[known])
    for ends in flags:
        inner = np.flatnonzero(ends[:-1] & _known(promised))
        if len(inner) and not differs[inner].any():
            successors[ends] = np.nan
            sequence.notes.append(
                f"At {counted(ends.sum(), 'episode end')} the next observation is the first of "
                "the following episode, so the final observation counts as unknown."
            )
    breaks = np.r_[False, differs] & ~sequence.starts & ~sequence.cuts
    if not breaks.any():
        return
    sequence.origins.append(
        f"{counted(breaks.sum(), 'break')} between the next observation and the row that follows"
    )
    shuffled = breaks.mean() > 0.8
    if shuffled:
        sequence.notes.append(
            "Few rows continue from the one before, as in a shuffled or interleaved buffer. To "
            "test for memory, save the steps in order, or with episode and step columns."
        )
    if shuffled or roles.episode:
        sequence.cuts |= breaks
    else:
        sequence.starts |= breaks


def _differ(before: np.ndarray, promise: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Allow for one of the two having passed through float32, or been printed with fewer digits."""
    errors = np.abs(promise - value)
    rounding = np.median(errors)
    if rounding > 0.02 * np.median(np.abs(promise - before)):
        rounding = 0
    return errors > np.maximum(1e-6 * (np.abs(value) + np.std(value)), 20 * rounding)


def _time_limits(
    sequence: Sequence, roles: Roles, terminated: np.ndarray, truncated: np.ndarray
) -> np.ndarray:
    """Where a flag such as "done" stands for a time limit and not for a terminal state."""
    spellings = {names.plain(column.name, names.FLAG_QUALIFIERS) for column in roles.terminated}
    nowhere = np.zeros(len(terminated), bool)
    if not spellings & (names.DONE | {"d"}):
        return nowhere
    if roles.truncated:
        return nowhere if spellings & {"terminal", "terminals"} else truncated
    firsts = np.flatnonzero(sequence.starts)
    lengths = np.diff(firsts, append=len(terminated))
    longest = (firsts + lengths - 1)[lengths == lengths.max()]
    # A limit piles episodes up at one length; chance leaves fewer there than just below it.
    if terminated[longest].sum() <= max(1, np.sum(lengths == lengths.max() - 1)):
        return nowhere
    sequence.notes.append(
        f"{len(longest):,} episodes end after exactly {lengths.max():,} rows and none is longer, "
        "so those ends were read as a time limit, not as terminal states."
    )
    nowhere[longest] = True
    return nowhere


def _pieces(steps: Steps, sequence: Sequence, terminated: np.ndarray) -> list[Episode]:
    seen = _known(steps.observations)
    complete = seen & _known(steps.actions) & _known(steps.rewards)
    adjacent = _following(~sequence.starts & ~sequence.cuts)
    continues = complete & adjacent & _following(seen)
    firsts = np.flatnonzero(seen & ~np.r_[False, continues[:-1]])
    lasts = np.flatnonzero(seen & ~continues)
    has_successor = np.zeros(len(seen), bool)
    if steps.successors is not None:
        has_successor = complete & _known(steps.successors)
    # A last row is a step if it says what followed its observation.
    is_step = has_successor | (complete & bool(steps.actions.size or steps.rewards.size))

    episodes = []
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        stop = last + int(is_step[last])
        if stop == first:
            continue
        observations = steps.observations[first : last + 1]
        if steps.successors is not None and has_successor[last]:
            observations = np.concatenate([observations, steps.successors[last : last + 1]])
        episodes.append(
            Episode(
                observations,
                steps.actions[first:stop],
                steps.rewards[first:stop, 0] if steps.rewards.size else None,
                terminated=bool(terminated[last]),
                starts_at_reset=bool(sequence.starts[first] and not sequence.cuts[first]),
            )
        )
    unfinished = seen & ~complete & adjacent
    alone = firsts[(firsts == lasts) & ~is_step[lasts]]
    sequence.set_aside["with a missing observation"] = int(np.sum(~seen))
    sequence.set_aside["with a missing action or reward"] = int(unfinished.sum())
    sequence.set_aside["with no neighbour to form a step"] = int(np.sum(~unfinished[alone]))
    if np.any(adjacent & ~continues):
        sequence.origins.append("cuts at missing values")
    return episodes
