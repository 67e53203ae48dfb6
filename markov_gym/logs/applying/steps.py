"""Cut ordered rows into episodes."""

from dataclasses import dataclass

import numpy as np

from markov_gym.data.episode import Episode
from markov_gym.logs.applying.sequence import OrderedRows
from markov_gym.logs.wording import counted


@dataclass
class StepValues:
    """An entry for each row of the OrderedRows, with NaN for what is missing.

    Attributes:
        successors: The logged next observation, all NaN in the columns that have none.
        rewards: One column, or none.
    """

    observations: np.ndarray
    successors: np.ndarray | None
    actions: np.ndarray
    rewards: np.ndarray


def cut_episodes(steps: StepValues, sequence: OrderedRows) -> list[Episode]:
    """The episodes. What was found on the way is added to ``sequence``."""
    is_final_row = sequence.marked["last"]  # RLDS pads that row's action and reward
    steps.actions[is_final_row] = np.nan
    steps.rewards[is_final_row] = np.nan
    _move_lagged_up(steps.actions, "action", sequence)
    _move_lagged_up(steps.rewards, "reward", sequence)
    if steps.successors is not None:
        cut_at_breaks(steps.observations, steps.successors, sequence)
    return _unbroken_pieces(steps, sequence, _terminal_rows(sequence))


def _move_lagged_up(values: np.ndarray, role: str, sequence: OrderedRows) -> None:
    columns = sequence.log.having(role)
    is_lagged = [column.spec.alignment == "previous step" for column in columns]
    if any(is_lagged):
        moved = np.repeat(is_lagged, [column.width for column in columns])
        values[:-1, moved] = values[1:, moved]
        has_no_next_row = sequence.ends | _following(sequence.cuts)
        values[np.ix_(has_no_next_row, moved)] = np.nan
        sequence.notes.append(f"Each row's {role} belongs to the step that led to that row.")


def _terminal_rows(sequence: OrderedRows) -> np.ndarray:
    marked = sequence.marked
    done = marked["done"] & ~marked["truncated"]
    limit = sequence.log.schema.rows.time_limit
    if limit is not None:
        is_at_limit = sequence.episode_lengths() == limit
        done[np.flatnonzero(sequence.ends)[is_at_limit]] = False
        sequence.notes.append(
            f"{counted(is_at_limit.sum(), 'episode')} end after exactly {limit:,} rows, "
            "which counts as a time limit, and not as a terminal state."
        )
    return marked["terminated"] | marked["continues"] | done


def _known(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values).all(axis=1)


def _following(mask: np.ndarray) -> np.ndarray:
    """For each row, the next row's entry."""
    return np.append(mask[1:], False)


def cut_at_breaks(observations: np.ndarray, successors: np.ndarray, sequence: OrderedRows) -> None:
    """Cut where a row's next observation is not the observation of the row that follows."""
    marked = sequence.marked
    promised = successors[:-1]
    found = observations[1:]
    differs = np.zeros(len(found), bool)
    for before, promise, value in zip(observations[:-1].T, promised.T, found.T, strict=True):
        known = np.isfinite(before) & np.isfinite(promise) & np.isfinite(value)
        if known.any():
            differs[known] |= _differ(before[known], promise[known], value[known])
    for ends in (marked["terminated"] | marked["continues"] | marked["done"], marked["truncated"]):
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
    if shuffled or sequence.log.having("episode"):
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


def _unbroken_pieces(
    steps: StepValues, sequence: OrderedRows, terminated: np.ndarray
) -> list[Episode]:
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
        stop = last + 1 if is_step[last] else last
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
