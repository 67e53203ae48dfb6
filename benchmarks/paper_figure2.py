"""The paper's Figure 2: how often each order is rejected on the glucose model, whose order is 4."""

from matplotlib.figure import Figure

from benchmarks import glucose_values
from benchmarks.paper_runs import (
    LEVELS,
    Experiment,
    draw_rates,
    parser_for,
    pvalues,
    rejection_rates,
)


def one_run(method: str, episodes: int, seed: int) -> list[float]:
    return pvalues(glucose_values.logs(1, episodes, seed), method, seed)


def main() -> None:
    args = parser_for(__doc__, {"default": 12, "forest": 2}, (10, 15, 20)).parse_args()
    experiment = Experiment("paper_figure2", args)
    rates = rejection_rates(experiment.run(one_run), "Glucose")
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, level in zip(figure.subplots(1, 2), LEVELS, strict=True):
        draw_rates(axes, rates[level], level, experiment.runs, "Glucose")
    axes.legend(frameon=False)
    figure.suptitle(f"{args.method.capitalize()} method, {experiment.runs} runs")
    experiment.save({"rejection_rates": rates}, figure)


if __name__ == "__main__":
    main()
