"""What the atlas knows of one task, and the data that the task gives for a seed."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import gymnasium as gym

import markov_gym as mg
from benchmarks.harness import ROOT

MAX_ORDER = 5
DATA = ROOT / "runs" / "atlas"

Half = Literal["tuning", "reporting"]
MakeEnv = Callable[[], gym.Env]


@dataclass(frozen=True)
class Evidence:
    holds: bool
    figures: dict[str, float] = field(default_factory=dict)


class Proof(Protocol):
    """Supports one claim about a window of ``order`` observations."""

    def check(self, make_env: MakeEnv, data: mg.Trajectories, order: int) -> Evidence: ...

    def describe(self, order: int, figures: dict[str, float]) -> str: ...


@dataclass(frozen=True)
class Task:
    """An environment under random actions, and its answer key.

    Attributes:
        family: The base environment. All its variants belong to one half.
        key: The right orders. None stands for "no window up to ``MAX_ORDER``".
        hidden: What the observation lacks.
        enough: Why the key's shortest window is enough: a proof, or a reason from the source.
        too_short: Why the longest window below the key is not enough, in the same forms.
        cause: What a verdict should blame, where that is not memory.
        pictures: The observations are images, so the speed target for vectors does not apply.
    """

    name: str
    family: str
    make_env: MakeEnv
    key: set[int | None]
    hidden: str = "Nothing"
    enough: Proof | str | None = None
    too_short: Proof | str | None = None
    cause: Literal["drift", "clock"] | None = None
    half: Half = field(kw_only=True)
    steps: int = field(default=10_000, kw_only=True)
    pictures: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not self.key or not self.key <= {*range(1, MAX_ORDER + 1), None}:
            raise ValueError(f"{self.name}: a key holds orders up to {MAX_ORDER}, or None.")
        if None not in self.key and self.enough is None:
            raise ValueError(f"{self.name}: say why a window of {self.shortest} is enough.")
        if self.shortest > 1 and self.too_short is None:
            raise ValueError(f"{self.name}: say why a window of {self.shortest - 1} is too short.")

    @property
    def shortest(self) -> int:
        """The key's lowest order, with None counted as ``MAX_ORDER + 1``."""
        return min(order or MAX_ORDER + 1 for order in self.key)

    @property
    def longest(self) -> int:
        """The key's highest order, with None counted as ``MAX_ORDER + 1``."""
        return max(order or MAX_ORDER + 1 for order in self.key)

    @property
    def claims(self) -> dict[str, tuple[Proof | str, int]]:
        """Each claim's support, and the order that the claim is about."""
        claims = {
            "enough": (self.enough, self.shortest),
            "too_short": (self.too_short, self.shortest - 1),
        }
        return {name: (why, order) for name, (why, order) in claims.items() if why is not None}

    def data(self, seed: int) -> mg.Trajectories:
        """Collected once and kept under runs/, so that every method sees the same steps."""
        path = DATA / f"{re.sub(r'[^A-Za-z0-9]+', '-', self.name)}-{seed}.npz"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with self.make_env() as env:
                mg.collect(env, self.steps, policy="random", seed=seed, progress=False).save(path)
        return mg.Trajectories.load(path)
