"""Run the proofs of the atlas's answer keys, and save their figures."""

import argparse
import sys
from typing import Any

import markov_gym as mg
from benchmarks.atlas.catalogue import add_task_flags, chosen_tasks
from benchmarks.atlas.page import KEYS, rewrite_page
from benchmarks.atlas.task import Task
from benchmarks.harness import FIRST_TUNING_SEED, publish


def prove(task: Task, data: mg.Trajectories) -> dict[str, Any]:
    """The evidence for each claim that has a proof, and under "holds" whether all of it agrees."""
    evidence = {}
    agrees = []
    for claim, (proof, order) in task.claims.items():
        if isinstance(proof, str):
            continue
        found = proof.check(task.make_env, data, order)
        evidence[claim] = {name: _rounded(value) for name, value in found.figures.items()}
        agrees.append(found.holds)
        if claim == "enough" and order > 1:
            # The same proof must fail below the key, or the key is longer than it need be.
            agrees.append(not proof.check(task.make_env, data, order - 1).holds)
    return {"holds": all(agrees), **evidence}


def _rounded(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_task_flags(parser)
    parser.add_argument("--only", nargs="+", help="these tasks or families alone")
    parser.add_argument("--seed", type=int, help="check on another seed; publish nothing")
    args = parser.parse_args()
    failed = []
    for task in chosen_tasks(parser, args, ("tuning", "reporting")):
        result = prove(task, task.data(FIRST_TUNING_SEED if args.seed is None else args.seed))
        print(f"{task.name}: {result}", flush=True)
        if args.seed is None:
            publish(KEYS, {task.name: result})
        if not result["holds"]:
            failed.append(task.name)
    if args.seed is None:
        rewrite_page()
    if failed:
        sys.exit(f"Not proved: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
