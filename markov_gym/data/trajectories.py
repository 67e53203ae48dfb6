"""Episodes of experience, with the names and kinds of their variables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
from gymnasium import spaces

from markov_gym.data import storage
from markov_gym.data.arrays import read_episodes
from markov_gym.data.decoding import decoded_observations
from markov_gym.data.episode import Episode
from markov_gym.data.frames import Picture
from markov_gym.data.validation import check_episodes, check_frames, check_names
from markov_gym.history.variables import Variable
from markov_gym.support.archive import refusing_damage
from markov_gym.support.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """Episodes to test or learn from. Make them with ``collect``, ``load`` or ``from_episodes``.

    ``len(data)`` counts episodes and ``data.n_steps`` counts transitions.

    Attributes:
        episodes: The episodes; see :class:`~markov_gym.data.episode.Episode`.
        observation_variables: One entry for each column of an episode's observations.
        action_variables: The same for actions; empty when there are none.
        pictures: The parts of the observation that are kept as frames, and not as variables.
        observation_space: The space the observations came from, when known. Text is Discrete.
        action_space: The same for actions.
        context: Names of observation variables that tests condition on but do not test.
        source: The environment id or file name, for reports.
        policy: The policy that made the data, in words; empty for a log.
        notes: Sentences on how the data was read and what was set aside.

    >>> import markov_gym as mg
    >>> data = mg.collect("Pendulum-v1", episodes=2, seed=0)
    >>> len(data), data.n_steps
    (2, 400)
    >>> data.episodes[0].observations.shape
    (201, 3)
    """

    episodes: tuple[Episode, ...]
    observation_variables: tuple[Variable, ...]
    action_variables: tuple[Variable, ...] = ()
    pictures: tuple[Picture, ...] = field(default=(), kw_only=True)
    observation_space: spaces.Space | None = field(default=None, kw_only=True)
    action_space: spaces.Space | None = field(default=None, kw_only=True)
    context: tuple[str, ...] = field(default=(), kw_only=True)
    source: str = field(default="", kw_only=True)
    policy: str = field(default="", kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        check_names(self.observation_variables, self.action_variables, self.context, self.pictures)
        check_episodes(self.episodes, self.observation_variables, self.action_variables)
        check_frames(self.episodes, self.pictures)

    @classmethod
    def from_episodes(
        cls,
        observations: Iterable[Any],
        actions: Sequence[Any] | None = None,
        rewards: Sequence[Any] | None = None,
        terminated: Sequence[bool] | None = None,
        *,
        observation_space: spaces.Space | None = None,
        action_space: spaces.Space | None = None,
        observation_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        encode: Callable[[Any], Any] | None = None,
    ) -> "Trajectories":
        """Build from one array per episode: T+1 (or T) observations, T actions and T rewards.

        An episode's observations may also be a DataFrame or a dict of arrays, whose keys name the
        variables. Without spaces, observations are numbers, and so are actions unless they have an
        integer dtype and lie in 0..255, which makes them categories.

        Args:
            terminated: One flag per episode: did it end in a terminal state? Default: none did.
            encode: Maps each observation to the short vector that is kept in its place.

        Raises:
            InputError: The arrays disagree in length, hold NaN, or do not fit their spaces.

        >>> import markov_gym as mg
        >>> data = mg.Trajectories.from_episodes([[0.0, 0.5, 0.7]], actions=[[1, 0]])
        >>> len(data), data.n_steps
        (1, 2)
        """
        episodes, observed, acted = read_episodes(
            observations, actions, rewards, terminated, observation_space, action_space, encode
        )
        return cls(
            episodes,
            renamed(observed.variables, observation_names, "observation_names"),
            renamed(acted.variables, action_names, "action_names"),
            pictures=observed.pictures,
            observation_space=observed.space,
            action_space=acted.space,
            notes=observed.notes,
        )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Trajectories":
        """Open a file written by :meth:`save`."""
        fields = storage.read(path)
        with refusing_damage(path, storage.KIND):
            return cls(**fields)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned, pickle-free NPZ file. A failed write leaves ``path`` as it was.

        >>> from tempfile import TemporaryDirectory
        >>> import markov_gym as mg
        >>> data = mg.Trajectories.from_episodes([[0.0, 0.5, 0.7]])
        >>> with TemporaryDirectory() as folder:
        ...     data.save(f"{folder}/steps.npz")
        ...     mg.Trajectories.load(f"{folder}/steps.npz").n_steps
        2
        """
        storage.write(path, vars(self))

    @property
    def n_steps(self) -> int:
        return sum(episode.n_steps for episode in self.episodes)

    @property
    def has_rewards(self) -> bool:
        return self.episodes[0].rewards is not None

    def require_variables(self, consumer: str) -> None:
        """Raise InputError if part of the observation is frames, which ``consumer`` cannot use."""
        if self.pictures:
            raise InputError(
                f"{consumer} needs vectors, but {self.pictures[0].name!r} is a picture of shape "
                f"{self.pictures[0].shape}. Pass encode= when you collect or load the data: a "
                "function that maps one observation to a short vector, such as object positions."
            )

    def select(self, indices: Iterable[int]) -> "Trajectories":
        """The episodes at ``indices``, or where a mask is true; for example, to hold some out.

        >>> import markov_gym as mg
        >>> data = mg.Trajectories.from_episodes([[0.0, 0.5, 0.7], [0.1, 0.2]])
        >>> data.select([1]).n_steps
        1
        """
        chosen = np.arange(len(self))[list(indices)]
        return replace(self, episodes=tuple(self.episodes[i] for i in chosen))

    def with_context(self, values: Mapping[str, Sequence[Any]]) -> "Trajectories":
        """Add context variables: for each name, one array per episode, a value per observation.

        >>> import markov_gym as mg
        >>> data = mg.Trajectories.from_episodes([[0.0, 0.5, 0.7]])
        >>> data.with_context({"hour": [[8, 9, 10]]}).context
        ('hour',)
        """
        lengths = [len(episode.observations) for episode in self.episodes]
        for name, arrays in values.items():
            if [np.shape(array) for array in arrays] != [(length,) for length in lengths]:
                raise InputError(
                    f"The context {name!r} does not line up with the data. Pass {len(self)} "
                    f"array(s), each with one number per observation ({lengths[0]} in episode 0)."
                )
        episodes = tuple(
            replace(e, observations=np.column_stack([e.observations, *extra]).astype(np.float64))
            for e, *extra in zip(self.episodes, *values.values(), strict=True)
        )
        return replace(
            self,
            episodes=episodes,
            observation_variables=(*self.observation_variables, *map(Variable, values)),
            observation_space=None,
            context=(*self.context, *values),
        )

    def encoded(self, encode: Callable[[Any], Any]) -> "Trajectories":
        """The same episodes with ``encode`` applied to each observation.

        A frame that was shrunk is first enlarged to its old shape, and a note says so.

        >>> import markov_gym as mg
        >>> data = mg.Trajectories.from_episodes([[[1.0, 2.0], [3.0, 4.0]]])
        >>> data.encoded(sum).episodes[0].observations.tolist()
        [[3.0], [7.0]]
        """
        observations = decoded_observations(
            self.episodes, self.observation_space, self.observation_variables, self.pictures
        )
        new = self.from_episodes(observations, encode=encode)
        notes = [
            f"encode saw {picture.name!r} after it was shrunk {picture.shrunk_by} times. For the "
            "full detail, pass encode= when you collect or load the data."
            for picture in self.pictures
            if picture.shrunk_by > 1
        ]
        return replace(
            self,
            episodes=tuple(
                replace(old, observations=episode.observations, frames={}, fingerprints={})
                for old, episode in zip(self.episodes, new.episodes, strict=True)
            ),
            observation_variables=new.observation_variables,
            observation_space=new.observation_space,
            pictures=(),
            context=(),
            notes=(*self.notes, *notes),
        )

    def __len__(self) -> int:
        return len(self.episodes)

    def __iter__(self) -> Iterator[Episode]:
        return iter(self.episodes)

    def __repr__(self) -> str:
        pictures = f"{len(self.pictures)} picture(s), " if self.pictures else ""
        return (
            f"Trajectories({len(self):,} episode(s), {self.n_steps:,} step(s), {pictures}"
            f"{len(self.observation_variables)} observation and "
            f"{len(self.action_variables)} action variables)"
        )


def renamed(
    variables: tuple[Variable, ...], names: Sequence[str] | None, argument: str
) -> tuple[Variable, ...]:
    if names is None:
        return variables
    if isinstance(names, str) or len(names) != len(variables):
        raise InputError(
            f"{argument} is {names!r}, but there are {len(variables)} variable(s). "
            "Pass a list with one name for each."
        )
    return tuple(replace(v, name=str(name)) for v, name in zip(variables, names, strict=True))
