"""PPO on a drawn game of catch, with one frame, four frames and the selected number."""

import argparse

from gymnasium.envs.registration import EnvSpec

import markov_gym as mg
from benchmarks.harness import RESULTS, ROOT

CATCH = EnvSpec("SlantingCatch-v0", "benchmarks.pictures.games:Catch")
STEPS = 30_000
OPTIONS = {
    "n_envs": 16,
    "n_steps": 32,
    "batch_size": 128,
    "n_epochs": 4,
    "learning_rate": 0.001,
    "gamma": 0.8,
    "policy_kwargs": {"features_extractor_kwargs": {"features_dim": 128}},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    args = parser.parse_args()
    checkpoint = ROOT / "runs" / "picture_policy.jsonl"
    checkpoint.parent.mkdir(exist_ok=True)
    comparison = mg.compare(
        CATCH,
        "ppo",
        [1, "frames:4", "auto"],
        args.seeds,
        steps=STEPS,
        agent_options=OPTIONS,
        checkpoint=checkpoint,
        n_jobs=args.jobs,
    )
    print(comparison)
    comparison.save(RESULTS / "picture_policy.json")


if __name__ == "__main__":
    main()
