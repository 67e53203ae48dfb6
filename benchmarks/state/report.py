"""Tables and learning curves from the finished runs of the state benchmark."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.state.runs import FIRST_SEED
from benchmarks.state.tasks import PROBLEMS, TASKS

FORMS = {"none": "No history", "frames": "Four frames", "flat": "Flat window", "state": "State"}
COLOURS = {"true": "black", "none": "#999999", "frames": "#E69F00", "flat": "#56B4E9"}
COLOURS["state"] = "#009E73"


class Arm(NamedTuple):
    """One agent on one form of memory."""

    form: str
    normalize: bool = False
    agent: str = "ppo"


class Results:
    """Scores run from a random policy (0) to the mean of the same agent on the true state (1)."""

    def __init__(self, folder: Path) -> None:
        self.random = {job["problem"]: r for job, r in read_runs(folder / "state_random.jsonl")}
        self.fits = {
            (job["task"], job["seed"]): r for job, r in read_runs(folder / "state_fits.jsonl")
        }
        self._runs: dict[tuple[str, Arm], dict[int, Any]] = defaultdict(dict)
        for job, result in read_runs(folder / "state_runs.jsonl"):
            arm = Arm(job["form"], job["normalize"], job["agent"])
            self._runs[job["task"], arm][job["seed"]] = result

    def runs(self, task: str, arm: Arm) -> dict[int, Any]:
        return self._runs[TASKS[task].problem if arm.form == "true" else task, arm]

    def returns(self, task: str, arm: Arm) -> list[float]:
        return [run["return"] for run in self.runs(task, arm).values()]

    def scores(self, task: str, arm: Arm) -> dict[int, float]:
        # With its true state in view, RecurrentPPO would be PPO with a useless layer.
        agent = "ppo" if arm.agent == "recurrent" else arm.agent
        if not (best := self.returns(task, Arm("true", arm.normalize, agent))):
            return {}
        worst = self.random[TASKS[task].problem]
        runs = self.runs(task, arm).items()
        return {seed: (run["return"] - worst) / (np.mean(best) - worst) for seed, run in runs}

    def seconds(self, task: str, arm: Arm) -> dict[int, float]:
        """Wall time, with collecting, testing and fitting for the state."""
        return {
            seed: run["seconds"] + (self.fits[task, seed]["seconds"] if arm.form == "state" else 0)
            for seed, run in self.runs(task, arm).items()
        }


def read_runs(path: Path) -> Iterator[tuple[dict[str, Any], Any]]:
    lines = path.read_text().split("\n")[1:-1] if path.exists() else []
    return ((entry["job"], entry["result"]) for entry in map(json.loads, lines))


def interval(values: Sequence[float], digits: int = 2) -> str:
    """The mean, and half the width of its 95% t interval."""
    if len(values) < 2:
        return f"{values[0]:.{digits}f}" if len(values) else "not run"
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{np.mean(values):.{digits}f} ± {half:.{digits}f}"


def mean_over_tasks(by_task: Sequence[dict[int, float]]) -> list[float]:
    """One mean for each seed that every task has finished."""
    seeds = set.intersection(*map(set, by_task))
    return [float(np.mean([values[seed] for values in by_task])) for seed in sorted(seeds)]


def _leads(results: Results, task: str, ours: Arm, theirs: Arm) -> dict[int, float]:
    first, second = results.scores(task, ours), results.scores(task, theirs)
    return {seed: first[seed] - second[seed] for seed in first.keys() & second.keys()}


def _label(task: str) -> str:
    return task + " †" * TASKS[task].held_out


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _table(results: Results, tasks: Sequence[str], arms: dict[str, Arm]) -> Iterator[str]:
    state = arms["State"]
    true, frames = state._replace(form="true"), state._replace(form="frames")
    columns = [[results.scores(task, arm) for task in tasks] for arm in arms.values()]
    columns.append([_leads(results, task, state, frames) for task in tasks])
    yield _row("Task", "Random", "True state", *arms, "State less four frames")
    yield "|---" * (len(arms) + 4) + "|"
    for i, task in enumerate(tasks):
        digits = 0 if abs(worst := results.random[TASKS[task].problem]) > 15 else 2
        ends = f"{worst:.{digits}f}", interval(results.returns(task, true), digits)
        yield _row(_label(task), *ends, *(interval(list(c[i].values())) for c in columns))
    held_out = [i for i, task in enumerate(tasks) if TASKS[task].held_out]
    if len(tasks) > 1:
        for name, chosen in (("**Mean**", range(len(tasks))), ("Mean of the held out", held_out)):
            if chosen:
                means = (mean_over_tasks([column[i] for i in chosen]) for column in columns)
                yield _row(name, "", "", *map(interval, means))
        times = []
        for arm in arms.values():
            means = mean_over_tasks([results.seconds(task, arm) for task in tasks])
            times.append(interval(means[:1] if arm.agent == "recurrent" else means, 0))
        yield _row("Seconds", "", "", *times, "")
    counts = [sorted({len(scores) for scores in column}) for column in columns]
    yield _row("Seeds", "", "", *(" or ".join(map(str, count)) for count in counts))


def _against_recurrent(results: Results, tasks: Sequence[str]) -> Iterator[str]:
    """The state's lead over RecurrentPPO, and how many times as long RecurrentPPO takes."""
    state = Arm("state", normalize=True)
    recurrent = Arm("none", normalize=True, agent="recurrent")
    leads = mean_over_tasks([_leads(results, task, state, recurrent) for task in tasks])
    ours = [results.seconds(task, state) for task in tasks]
    theirs = [results.seconds(task, recurrent) for task in tasks]
    ratios = {
        seed: sum(times[seed] for times in theirs) / sum(times[seed] for times in ours)
        for seed in sorted(set.intersection(*map(set, ours + theirs)))
    }
    as_it_comes = [ratios.pop(FIRST_SEED)] if FIRST_SEED in ratios else []
    rows = (
        ("The state's score less RecurrentPPO's", leads, 2),
        ("RecurrentPPO's time as it comes, as a multiple of the state's", as_it_comes, 1),
        ("The same, with its LSTM fed whole sequences", list(ratios.values()), 1),
    )
    yield _row("Figure", "Value", "Seeds")
    yield "|---|---|---|"
    for name, values, digits in rows:
        yield _row(name, interval(values, digits), str(len(values)))


def tables(
    results: Results, tasks: Sequence[str], off_policy: dict[str, str]
) -> dict[str, list[str]]:
    """The lines of each Markdown table, by its name on the page."""
    sections = {"raw": (tasks, False, "ppo"), "normalised": (tasks, True, "ppo")}
    for agent, task in off_policy.items():
        sections[agent] = ([task] if task in tasks else [], False, agent)
    blocks = {}
    for name, (own_tasks, normalize, agent) in sections.items():
        arms = {label: Arm(form, normalize, agent) for form, label in FORMS.items()}
        if normalize:
            arms["RecurrentPPO"] = Arm("none", True, "recurrent")
        has_run = any(results.scores(task, arms["State"]) for task in own_tasks)
        blocks[name] = list(_table(results, own_tasks, arms)) if has_run else []
    blocks["recurrent"] = list(_against_recurrent(results, tasks))
    return blocks


def plot(results: Results, tasks: Sequence[str], path: Path) -> None:
    """PPO's training returns on raw inputs: the mean over seeds, and their range."""
    figure = Figure(figsize=(13, 8), layout="constrained")
    for axes, task in zip(figure.subplots(3, -(-len(tasks) // 3)).flat, tasks, strict=False):
        for form, label in {"true": "True state", **FORMS}.items():
            if not (runs := results.runs(task, Arm(form))):
                continue
            curves = np.ma.masked_invalid(np.array([r["curve"] for r in runs.values()], float))
            share = (np.arange(curves.shape[1]) + 0.5) / curves.shape[1]
            steps = share * PROBLEMS[TASKS[task].problem].steps / 1000
            seen, style = ~curves.mask.all(axis=0), ":" if form == "true" else "-"
            steps, curves = steps[seen], curves[:, seen]
            axes.plot(steps, curves.mean(axis=0), style, color=COLOURS[form], label=label, lw=2)
            spread = curves.min(axis=0), curves.max(axis=0)
            axes.fill_between(steps, *spread, color=COLOURS[form], alpha=0.15, lw=0)
        axes.set_title(_label(task), fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Thousand steps. Bands span the seeds; † marks a task held out of tuning.")
    figure.supylabel("PPO's training return on raw inputs")
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=100)
