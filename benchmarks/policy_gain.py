"""PPO with and without the selected window, on two tasks that hide part of their state."""

import argparse
from pathlib import Path
from typing import Any

import markov_gym as mg
from markov_gym.report.comparison_plot import plot_comparisons

ROOT = Path(__file__).parent.parent
# Every window of a task gets the same settings. They were checked on seed 100, which is not used.
TASKS: dict[str, dict[str, Any]] = {
    "cartpole": {
        "env": "markov_gym/PositionOnlyCartPole-v0",
        "orders": [1, "frames:4", "auto"],
        "steps": 60_000,
        "agent_options": {"n_envs": 8, "n_steps": 256, "batch_size": 128, "learning_rate": 0.001},
    },
    "pendulum": {
        "env": "markov_gym/DelayedPendulum-v0",
        "orders": [1, "frames:4", "auto"],
        "steps": 150_000,
        "agent_options": {
            "n_envs": 16,
            "n_steps": 128,
            "batch_size": 256,
            "learning_rate": 0.002,
            "gamma": 0.9,
            "use_sde": True,
            "sde_sample_freq": 4,
        },
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument("--checkpoints", type=Path, help="a folder to save runs in and resume from")
    args = parser.parse_args()
    comparisons = []
    for name, task in TASKS.items():
        comparison = mg.compare(
            **task,
            agent="ppo",
            seeds=args.seeds,
            checkpoint=args.checkpoints and args.checkpoints / f"{name}.jsonl",
            n_jobs=args.jobs,
            scheduler=args.scheduler,
        )
        print(comparison, end="\n\n", flush=True)
        comparison.save(ROOT / "benchmarks" / "results" / f"policy_gain_{name}.json")
        comparisons.append(comparison)
    plot_comparisons(comparisons, ROOT / "docs" / "images" / "policy_gain.png")


if __name__ == "__main__":
    main()
