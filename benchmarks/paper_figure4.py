"""The paper's Figure 4: rejection rates on Tiger, with its side hidden and revealed."""

import gymnasium as gym
from matplotlib.figure import Figure

import markov_gym as mg
from benchmarks.paper_runs import (
    LEVELS,
    Experiment,
    draw_rates,
    parser_for,
    pvalues,
    rejection_rates,
)


def one_run(method: str, episodes: int, seed: int, revealed: bool) -> list[float]:
    env = gym.make("markov_gym/Tiger-v0", reveal_state=revealed)
    return pvalues(mg.collect(env, episodes=episodes, seed=seed, progress=False), method, seed)


def main() -> None:
    args = parser_for(__doc__, {"default": 20, "forest": 2}, (50, 100, 200)).parse_args()
    experiment = Experiment("paper_figure4", args)
    figure, results = Figure(figsize=(9, 6.4), layout="constrained"), {}
    for row, side in zip(figure.subplots(2, 2), ("hidden", "revealed"), strict=True):
        title = f"Tiger {side}"
        results[side] = rejection_rates(experiment.run(one_run, revealed=side == "revealed"), title)
        for axes, level in zip(row, LEVELS, strict=True):
            draw_rates(axes, results[side][level], level, experiment.runs, title)
    axes.legend(frameon=False)
    figure.suptitle(f"{args.method.capitalize()} method, {experiment.runs} runs")
    experiment.save({"rejection_rates": results}, figure)


if __name__ == "__main__":
    main()
