"""PPO with and without the selected window, on two tasks that hide part of their state."""

import argparse
from pathlib import Path
from typing import Any

import markov_gym as mg
from benchmarks.harness import IMAGES, RESULTS
from markov_gym.experiments.comparison_plot import plot_comparisons

CARTPOLE_OPTIONS = {"n_envs": 8, "n_steps": 256, "batch_size": 128, "learning_rate": 0.001}
PENDULUM_OPTIONS = {
    "n_envs": 16,
    "n_steps": 128,
    "batch_size": 256,
    "learning_rate": 0.002,
    "gamma": 0.9,
    "use_sde": True,
    "sde_sample_freq": 4,
}
CARTPOLE = {"env": "markov_gym/PositionOnlyCartPole-v0", "steps": 60_000}
PENDULUM = {"env": "markov_gym/DelayedPendulum-v0", "steps": 150_000}
# Every window of a task gets the same settings. They were tried on seeds 100 and 101, with the
# selected window only. The normalised tasks were added after the raw ones' results were seen.
TASKS: dict[str, dict[str, Any]] = {
    "cartpole_normalized": {**CARTPOLE, "agent_options": {**CARTPOLE_OPTIONS, "normalize": True}},
    "cartpole": {**CARTPOLE, "agent_options": CARTPOLE_OPTIONS},
    "pendulum_normalized": {**PENDULUM, "agent_options": {**PENDULUM_OPTIONS, "normalize": True}},
    "pendulum": {**PENDULUM, "agent_options": PENDULUM_OPTIONS},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument("--checkpoints", type=Path, help="a folder to save runs in and resume from")
    args = parser.parse_args()
    if args.checkpoints:
        args.checkpoints.mkdir(parents=True, exist_ok=True)
    comparisons = []
    for name, task in TASKS.items():
        comparison = mg.compare(
            **task,
            agent="ppo",
            orders=[1, "frames:4", "auto"],
            seeds=args.seeds,
            checkpoint=args.checkpoints and args.checkpoints / f"{name}.jsonl",
            n_jobs=args.jobs,
            scheduler=args.scheduler,
        )
        print(comparison, end="\n\n", flush=True)
        comparison.save(RESULTS / f"policy_gain_{name}.json")
        comparisons.append(comparison)
    plot_comparisons(comparisons, IMAGES / "policy_gain.png")


if __name__ == "__main__":
    main()
