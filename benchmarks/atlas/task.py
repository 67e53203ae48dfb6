"""What the atlas knows of one task, and the data that the task gives for a seed."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import gymnasium as gym
import numpy as np

import markov_gym as mg
from benchmarks.harness import ROOT

MAX_ORDER = 5
DATA = ROOT / "runs" / "atlas"

Half = Literal["tuning", "reporting"]
Wing = Literal["simulators", "logs"]
Kind = Literal[
    "short",
    "smooth commands",
    "rounded",
    "noise",
    "controller",
    "delay under a fixed rule",
    "step reward",
    "reward memory",
    "spread memory",
    "idle signals",
    "last row marked",
    "action one row late",
    "applied",
]
MakeEnv = Callable[[], gym.Env]
Policy = Callable[[Any], Any]
MakePolicy = Callable[[gym.Space, np.random.Generator], Policy]
Record = Callable[[mg.Trajectories], mg.Trajectories]


@dataclass(frozen=True)
class ProofResult:
    holds: bool
    figures: dict[str, float] = field(default_factory=dict)


class Proof(Protocol):
    """Supports one claim about a window of ``order`` observations."""

    def check(self, make_env: MakeEnv, data: mg.Trajectories, order: int) -> ProofResult: ...

    def describe(self, order: int, figures: dict[str, float]) -> str: ...


@dataclass(frozen=True)
class Task:
    """An environment, how its steps are played and recorded, and its answer key.

    Attributes:
        family: The base environment. All its variants belong to one half.
        key: The right orders. None stands for "no window up to ``MAX_ORDER``".
        hidden: What the observation lacks.
        enough: Why the key's shortest window is enough: a proof, or a reason from the source.
        too_short: Why the longest window below the key is not enough, in the same forms.
        cause: What a verdict should blame, where that is not memory.
        pictures: The observations are images, which are scored apart.
        kind: What makes the log hard. Only the wing of logs has kinds.
        make_policy: Who acts. None means random actions.
        record: What the recording does to the steps.
        needs: With idle signals, the least length of each variable whose past the plant needs.
            ``key`` is then the order of the plant alone.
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
    kind: Kind | None = field(default=None, kw_only=True)
    make_policy: MakePolicy | None = field(default=None, kw_only=True)
    record: Record | None = field(default=None, kw_only=True)
    needs: Mapping[str, int] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if not self.key or not self.key <= {*range(1, MAX_ORDER + 1), None}:
            raise ValueError(f"{self.name}: a key holds orders up to {MAX_ORDER}, or None.")
        if None not in self.key and self.enough is None:
            raise ValueError(f"{self.name}: say why a window of {self.shortest} is enough.")
        if self.shortest > 1 and self.too_short is None:
            raise ValueError(f"{self.name}: say why a window of {self.shortest - 1} is too short.")

    @property
    def wing(self) -> Wing:
        return "simulators" if self.kind is None else "logs"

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
            self._collect(seed).save(path)
        return mg.Trajectories.load(path)

    def _collect(self, seed: int) -> mg.Trajectories:
        with self.make_env() as env:
            policy: Policy | str = "random"
            if self.make_policy is not None:
                # Not the bare seed, or the policy would repeat the environment's draws.
                policy = self.make_policy(env.action_space, np.random.default_rng([seed, 1]))
            data = mg.collect(env, self.steps, policy=policy, seed=seed, progress=False)
        return data if self.record is None else self.record(data)
