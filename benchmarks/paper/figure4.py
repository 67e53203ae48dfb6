"""The paper's Figure 4: rejection rates on Tiger, with its side hidden and revealed."""

from matplotlib.figure import Figure

from benchmarks.paper.runs import LEVELS, Experiment, parser_for


def main() -> None:
    args = parser_for(__doc__, runs=50, episodes=100, orders=range(1, 11)).parse_args()
    experiment = Experiment("paper_figure4", args)
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    results = {}
    for row, side in zip(figure.subplots(2, 2), ("hidden", "revealed"), strict=True):
        results[side] = experiment.rejections(f"tiger {side}")
        for axes, level in zip(row, LEVELS, strict=True):
            experiment.draw_rates(axes, results[side], level, f"Tiger {side}")
    axes.legend(frameon=False)
    experiment.save(results, figure)


if __name__ == "__main__":
    main()
