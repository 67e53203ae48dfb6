"""Whether memory of the size that a pass says could hide is really found.

A Markov task is tested. Memory of the stated size is then added to its target, and the test runs
again at level 0.01.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_predict

import markov_gym as mg
from benchmarks.harness import parser_with_run_flags, publish, rate, resumable, seeds
from benchmarks.verdict.tasks import TASKS

# The memory, from a variable's standardised value and the news in its values 1 and 2 steps back.
FORMS: dict[str, Callable[..., np.ndarray]] = {
    "additive": lambda now, before, earlier: earlier,
    "present times past": lambda now, before, earlier: now * earlier,
    "past, switched by the present": lambda now, before, earlier: (now > 0.5) * earlier,
    "past times past": lambda now, before, earlier: before * earlier,
}


def linear_system(seed: int, steps: int) -> mg.Trajectories:
    rng = np.random.default_rng(seed)
    actions = rng.integers(2, size=(steps // 200, 201))
    pushes = rng.normal(size=(*actions.shape, 3)) + np.roll(actions, 1, axis=1)[..., None] - 0.5
    return mg.Trajectories.from_episodes(
        list(lfilter([1], [1, -0.5], pushes, axis=1)), list(actions[:, :-1])
    )


MODELS: dict[str, Callable[[int], mg.Trajectories]] = {
    "Linear, 2,000 steps": lambda seed: linear_system(seed, 2000),
    "Linear, 10,000 steps": lambda seed: linear_system(seed, 10_000),
    "Hopper": TASKS["Hopper"].data,
}


def with_rewards(data: mg.Trajectories, rewards: np.ndarray) -> mg.Trajectories:
    parts = np.split(rewards, np.cumsum([episode.n_steps for episode in data])[:-1])
    episodes = tuple(replace(e, rewards=part) for e, part in zip(data, parts, strict=True))
    return replace(data, episodes=episodes)


def lagged(data: mg.Trajectories, lag: int) -> np.ndarray:
    """The last variable, ``lag`` steps before each step."""
    return np.concatenate(
        [e.observations[np.maximum(np.arange(e.n_steps) - lag, 0), -1] for e in data]
    )


def beyond_the_present(data: mg.Trajectories, values: np.ndarray) -> np.ndarray:
    """What the current observation does not tell of ``values``. The rest is not memory."""
    present = np.concatenate([episode.observations[:-1] for episode in data])
    for model in LinearRegression(), HistGradientBoostingRegressor(random_state=0):
        values = values - cross_val_predict(model, present, values, cv=3)
    return values


def found(model: str, seed: int) -> dict[str, float]:
    """The target is the last variable's change, as a reward, so that planting alters no state."""
    data = MODELS[model](seed)
    change = np.concatenate([np.diff(episode.observations[:, -1]) for episode in data])
    options = {"seed": seed, "targets": ["reward"], "n_jobs": 1, "progress": False}
    size = mg.markov_test(with_rewards(data, change), **options).hidden_change
    now = (lagged(data, 0) - lagged(data, 0).mean()) / lagged(data, 0).std()
    before, earlier = (beyond_the_present(data, lagged(data, lag)) for lag in (1, 2))
    result = {"size": size}
    for name, form in FORMS.items():
        memory = form(now, before, earlier)
        memory = memory - memory.mean()
        planted = change + memory / memory.std() * change.std() * np.sqrt(size)
        result[name] = mg.markov_test(with_rewards(data, planted), **options).pvalue <= 0.01
    return result


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--runs", type=int, default=20)
    args = parser.parse_args()
    print(f"| Task | Stated size | {' | '.join(FORMS)} |")
    for model in args.only or MODELS:
        jobs = [{"model": model, "seed": seed} for seed in seeds(args, args.runs)]
        runs = resumable("hidden_memory", found, jobs, args.jobs)
        hits = {name: sum(run[name] for run in runs) for name in FORMS}
        size = float(np.median([run["size"] for run in runs]))
        rates = " | ".join(rate(count, args.runs) for count in hits.values())
        print(f"| {model} | {size:.1%} | {rates} |", flush=True)
        if not args.tuning:
            publish("hidden_memory", {model: {"runs": args.runs, "size": round(size, 4), **hits}})


if __name__ == "__main__":
    main()
