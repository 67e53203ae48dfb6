"""The paper's Figure 2: how often each order is rejected on the glucose model, whose order is 4."""

from matplotlib.figure import Figure

from benchmarks.paper.runs import LEVELS, Experiment, parser_for


def main() -> None:
    args = parser_for(__doc__, runs=50, episodes=10, orders=range(2, 7)).parse_args()
    experiment = Experiment("paper_figure2", args)
    rows = experiment.rejections("glucose")
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, level in zip(figure.subplots(1, 2), LEVELS, strict=True):
        experiment.draw_rates(axes, rows, level, "Glucose")
    axes.legend(frameon=False)
    experiment.save(rows, figure)


if __name__ == "__main__":
    main()
