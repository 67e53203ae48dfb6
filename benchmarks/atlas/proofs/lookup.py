"""In a world without chance, a window is enough if it never has two outcomes."""

from dataclasses import dataclass

import markov_gym as mg
from benchmarks.atlas.proofs.history import steps
from benchmarks.atlas.task import MakeEnv, ProofResult

MIN_REPEATS = 1000


@dataclass(frozen=True)
class Lookup:
    def check(self, make_env: MakeEnv, data: mg.Trajectories, order: int) -> ProofResult:
        table: dict[bytes, bytes] = {}
        repeats = 0
        conflicts = 0
        for history, outcome in steps(data, order):
            window = history.window(order)
            entry = window.observations.tobytes() + window.actions.tobytes()
            result = outcome.row().tobytes()
            if entry not in table:
                table[entry] = result
                continue
            repeats += 1
            if table[entry] != result:
                conflicts += 1
        holds = repeats >= MIN_REPEATS and not conflicts
        return ProofResult(holds, {"repeats": repeats, "conflicts": conflicts})

    def describe(self, order: int, figures: dict[str, float]) -> str:
        return (
            f"Table: {figures['repeats']:,} repeats of a window of {order}, "
            f"{figures['conflicts']} with another outcome"
        )
