"""The recommended window against the selected one: its columns, and PPO's return on it.

Each seed collects its own steps, selects its own windows, and trains one agent on each.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import stats

import markov_gym as mg
from benchmarks import harness
from benchmarks.atlas.setups.conditions import HUM, WEATHER, IdleSignals
from benchmarks.atlas.setups.environments import under
from benchmarks.verdict.tasks import plain, repeat_previous
from markov_gym_envs import DelayActions, HideVariables

NAME = "recommended_window"
PAGE = harness.ROOT / "docs" / "recommended-window-benchmark.md"
MAX_ORDER = 5
N_ENVS = 16
# Far from the training seeds, so that no test episode starts as a training one did.
TEST_SEED_OFFSET = 10_000
# Large batches and a high, falling rate make short runs learn. No window was tuned for.
PPO_SETTINGS = {"n_steps": 128, "batch_size": 256, "learning_rate": lambda left: 4e-3 * left}
# Each window's key in the results, and its heading in the tables.
WINDOWS = {"selected": "Selected order", "recommended": "Recommended"}

Lengths = int | Mapping[str, int]
# One seed of one task: for each window, its lengths, its columns and the agent's return.
Run = dict[str, Any]
Results = Mapping[str, list[Run]]


@dataclass(frozen=True)
class Training:
    make_env: Callable[[], gym.Env]
    steps: int
    gamma: float


def cartpole(make_env: Callable[[], gym.Env]) -> Training:
    return Training(make_env, steps=20_480, gamma=0.98)


# Each answer earns 1 or -1. POPGym divides by the number of cards, which hides any difference.
card_game = under(repeat_previous, gym.wrappers.TransformReward, np.sign)

TASKS = {
    "CartPole, the cart's speed hidden": cartpole(under(plain("CartPole-v1"), HideVariables, [1])),
    "CartPole, beside the weather": cartpole(under(plain("CartPole-v1"), IdleSignals, WEATHER, 3)),
    "CartPole, positions only, beside a hum": cartpole(
        under(plain("markov_gym/PositionOnlyCartPole-v0"), IdleSignals, HUM, 4)
    ),
    "CartPole, actions 2 steps late, beside a hum": cartpole(
        under(under(plain("CartPole-v1"), DelayActions, 2), IdleSignals, HUM, 4)
    ),
    "RepeatPrevious, beside a hum": Training(
        under(card_game, IdleSignals, HUM, 4), steps=20_480, gamma=0.5
    ),
    "Pendulum, actions 2 steps late, beside the weather": Training(
        under(plain("markov_gym/DelayedPendulum-v0"), IdleSignals, WEATHER, 3),
        steps=81_920,
        gamma=0.9,
    ),
}


def choose_windows(task: Training, seed: int) -> dict[str, Lengths]:
    """Where no order passes, the selected window is the longest that was tried."""
    with task.make_env() as env:
        data = mg.collect(env, policy="random", seed=seed, progress=False)
    selection = mg.select_order(data, MAX_ORDER, seed=seed, n_jobs=1, progress=False)
    return {"selected": selection.order or MAX_ORDER, "recommended": selection.recommended}


def train(task: Training, lengths: Lengths, seed: int) -> dict[str, Any]:
    """The window's columns, and the mean return of ``N_ENVS`` deterministic test episodes."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

    def make_env() -> gym.Env:
        return mg.HistoryStackWrapper(task.make_env(), lengths)

    envs = VecNormalize(VecMonitor(DummyVecEnv([make_env] * N_ENVS)), gamma=task.gamma)
    model = PPO("MlpPolicy", envs, gamma=task.gamma, seed=seed, device="cpu", **PPO_SETTINGS)
    model.learn(task.steps)
    envs.training = False
    envs.seed(TEST_SEED_OFFSET + N_ENVS * seed)
    mean_return, _ = evaluate_policy(model, envs, n_eval_episodes=N_ENVS)
    envs.close()
    columns = envs.observation_space.shape[0]
    return {"lengths": lengths, "columns": columns, "return": round(float(mean_return), 3)}


def run(task_name: str, seed: int) -> Run:
    task = TASKS[task_name]
    result: Run = {"seed": seed}
    for window, lengths in choose_windows(task, seed).items():
        result[window] = train(task, lengths, seed)
    return result


def mean_with_interval(values: np.ndarray) -> str:
    """The mean over seeds, with the half-width of its 95% t interval."""
    mean = str(round(values.mean()))
    if len(values) < 2:
        return mean
    half_width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{mean} ± {half_width:.0f}"


def column_range(runs: list[Run], window: str) -> str:
    counts = [one[window]["columns"] for one in runs]
    if min(counts) == max(counts):
        return str(counts[0])
    return f"{min(counts)} to {max(counts)}"


def _column_share(run: Run) -> float:
    return run["recommended"]["columns"] / run["selected"]["columns"]


def column_table(results: Results) -> list[str]:
    rows = []
    for name, runs in results.items():
        ranges = [column_range(runs, window) for window in WINDOWS]
        share = np.mean([_column_share(one) for one in runs])
        rows.append([name, *ranges, f"{share:.0%}"])
    header = ["Task", *WINDOWS.values(), "Recommended, as a share of selected"]
    return harness.markdown_table(header, rows)


def return_table(results: Results) -> list[str]:
    rows = []
    for name, runs in results.items():
        returns = {window: np.array([one[window]["return"] for one in runs]) for window in WINDOWS}
        means = [mean_with_interval(returns[window]) for window in WINDOWS]
        difference = mean_with_interval(returns["recommended"] - returns["selected"])
        rows.append([name, len(runs), *means, difference])
    header = ["Task", "Seeds", *WINDOWS.values(), "Recommended minus selected"]
    return harness.markdown_table(header, rows)


def rewrite_page() -> None:
    results = harness.published(NAME)
    blocks = {"columns": column_table(results), "returns": return_table(results)}
    harness.replace_blocks(PAGE, blocks)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = harness.parser_with_run_flags(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args(arguments)
    names = args.only or list(TASKS)
    for name in names:
        if name not in TASKS:
            parser.error(f"no task {name!r}. The tasks are: {'; '.join(TASKS)}")
    jobs = {name: {"task_name": name} for name in names}
    seeds = harness.seeds(args, args.seeds)
    checkpoint_name = f"{NAME}_{harness.source_hash()}"
    for results in harness.seed_by_seed(checkpoint_name, run, jobs, seeds, args.jobs):
        print("", *column_table(results), "", *return_table(results), sep="\n", flush=True)
        if not args.tuning:
            harness.publish(NAME, results)
            rewrite_page()


if __name__ == "__main__":
    main()
