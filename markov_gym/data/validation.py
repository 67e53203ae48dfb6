"""What every set of trajectories must satisfy, checked once at the door."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from markov_gym.data.episode import Episode
from markov_gym.data.frames import Picture
from markov_gym.history.variables import Variable
from markov_gym.support.errors import InputError

MAX_OBSERVATION_VARIABLES = 8_192


def check_width(n_variables: int, other_remedy: str = "") -> None:
    if n_variables > MAX_OBSERVATION_VARIABLES:
        raise InputError(
            f"Each observation has {n_variables:,} variables, too many to test (the limit is "
            f"{MAX_OBSERVATION_VARIABLES}). Pass encode=, a function that maps one observation to "
            f"a short vector, such as object positions or a learned embedding.{other_remedy}"
        )


def check_names(
    observed: Sequence[Variable],
    acted: Sequence[Variable],
    context: Sequence[str],
    pictures: Sequence[Picture],
) -> None:
    names = [variable.name for variable in observed]
    if not (names or pictures):
        raise InputError("The observations have no variables. Pass at least one.")
    parts = names + [picture.name for picture in pictures]
    for kind, named in (("observation", parts), ("action", [variable.name for variable in acted])):
        for name, count in Counter(named).items():
            if count > 1:
                raise InputError(f"{count} {kind} variables are named {name!r}. Rename them.")
    for name in context:
        if name not in names:
            raise InputError(f"The context {name!r} is not an observation. Choose from {names}.")


def check_episodes(
    episodes: Sequence[Episode], observed: Sequence[Variable], acted: Sequence[Variable]
) -> None:
    if not episodes:
        raise InputError("The data has no episodes. Pass at least one.")
    for number, episode in enumerate(episodes):
        _check_lengths(number, episode)
        if (episode.rewards is None) != (episodes[0].rewards is None):
            raise InputError(
                f"Only one of episodes 0 and {number} has rewards. Pass them for all or for none."
            )
    _check_values([episode.observations for episode in episodes], observed, "observation")
    _check_values([episode.actions for episode in episodes], acted, "action")
    rewards = [episode.rewards[:, None] for episode in episodes if episode.rewards is not None]
    if rewards:
        _check_values(rewards, [Variable("reward")], "reward")


def check_frames(episodes: Sequence[Episode], pictures: Sequence[Picture]) -> None:
    for number, episode in enumerate(episodes):
        if not (pictures or episode.frames or episode.fingerprints):
            continue
        n = len(episode.observations)
        for arrays, expected in (
            (episode.frames, {p.name: ((n, *p.kept_shape), "uint8") for p in pictures}),
            (episode.fingerprints, {p.name: ((n,), "uint64") for p in pictures}),
        ):
            found = {name: (array.shape, array.dtype.name) for name, array in arrays.items()}
            if found != expected:
                raise InputError(
                    f"Episode {number} should hold {expected} for its pictures, but holds {found}. "
                    "Give each observation one frame and one fingerprint of each picture."
                )


def _check_lengths(number: int, episode: Episode) -> None:
    n_observations = len(episode.observations)
    n_steps = episode.n_steps
    if not n_observations:
        raise InputError(f"Episode {number} has no observations. Leave it out.")
    if n_observations not in (n_steps, n_steps + 1):
        counted = "actions" if episode.actions.shape[1] else "rewards"
        raise InputError(
            f"Episode {number} has {n_observations} observations and {n_steps} {counted}. "
            f"Pass T {counted} with T+1 observations, or with T if the final one is missing."
        )
    if episode.rewards is not None and episode.rewards.shape != (n_steps,):
        raise InputError(
            f"Episode {number} has {n_steps} actions but rewards of shape "
            f"{episode.rewards.shape}. Pass one reward for each action."
        )


def _check_values(arrays: list[np.ndarray], variables: Sequence[Variable], kind: str) -> None:
    for number, rows in enumerate(arrays):
        if rows.shape[1:] != (len(variables),):
            raise InputError(
                f"Episode {number} has {kind}s of shape {rows.shape}, but there are "
                f"{len(variables)} {kind} variable(s). Give every episode the same variables."
            )
    values = np.concatenate(arrays)
    valid = np.isfinite(values)
    for column, variable in enumerate(variables):
        if variable.n_categories:
            codes = values[:, column]
            is_in_range = (codes >= 0) & (codes < variable.n_categories)
            valid[:, column] &= is_in_range & (codes == np.floor(codes))
    if valid.all():
        return
    row, column = map(int, np.argwhere(~valid)[0])
    starts = np.cumsum([0, *map(len, arrays)])
    number = int(np.searchsorted(starts, row, side="right")) - 1
    value = values[row, column]
    problem = "not a category"
    if not np.isfinite(value):
        problem = "NaN" if np.isnan(value) else "infinite"
    raise InputError(
        f"Episode {number}, step {row - starts[number]}: the {kind} variable "
        f"{variables[column].name!r} is {problem} ({value:g}). Correct the value, or split the "
        "episode there and leave that step out."
    )
