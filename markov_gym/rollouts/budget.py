"""When a collection stops: after so many steps or episodes, or when its time is up."""

from dataclasses import dataclass
from math import inf
from numbers import Real

from markov_gym.support.arguments import whole_number
from markov_gym.support.errors import InputError, InputTypeError

DEFAULT_STEPS = 10_000


@dataclass(frozen=True)
class Budget:
    """Either ``steps`` or ``episodes``, and the longest that they may take."""

    steps: int | None = None
    episodes: int | None = None
    seconds: float = inf

    @classmethod
    def checked(cls, steps: int | None, episodes: int | None, seconds: float | None) -> "Budget":
        if steps is not None and episodes is not None:
            raise InputError(f"Got both steps={steps} and episodes={episodes}. Pass one budget.")
        if episodes is None:
            steps = whole_number(DEFAULT_STEPS if steps is None else steps, "steps")
        else:
            episodes = whole_number(episodes, "episodes")
        return cls(steps, episodes, inf if seconds is None else _checked_seconds(seconds))

    @property
    def unit(self) -> str:
        return "step" if self.steps else "episode"

    def quotas(self, n_envs: int) -> list[float]:
        """The episodes of each environment. Taking the first to end would favour short ones."""
        if self.episodes is None:
            return [inf] * n_envs
        return [len(range(first, self.episodes, n_envs)) for first in range(n_envs)]

    def __str__(self) -> str:
        return f"{self.steps or self.episodes:,} {self.unit}(s)"


def _checked_seconds(seconds: object) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, Real):
        raise InputTypeError(f"seconds must be a number, got {seconds!r}. Pass one such as 60.")
    if not float(seconds) > 0:
        raise InputError(f"seconds must be above 0, got {seconds}. Leave it out for no limit.")
    return float(seconds)
