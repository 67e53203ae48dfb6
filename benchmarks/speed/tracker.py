"""The time of a tracker's step and of the exported graph's, against the wrapper's step."""

import argparse
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from benchmarks.harness import RESULTS
from benchmarks.speed.wrapper import cases
from markov_gym import HistoryStackWrapper, export_onnx
from markov_gym.history.live.tracker import Tracker

Step = Callable[[], Any]


def tracker_step(tracker: Tracker, observation: Any, action: Any) -> Step:
    tracker.reset(observation)
    return partial(tracker.step, observation, action, 0.0)


def graph_step(env: HistoryStackWrapper) -> Step:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "memory.onnx"
        export_onnx(env, path)
        session = onnxruntime.InferenceSession(path, options)
    inputs = {}
    for port in session.get_inputs():
        type_name = port.type.removeprefix("tensor(").removesuffix(")")
        dtype = "float32" if type_name == "float" else type_name
        inputs[port.name] = np.zeros([1, *port.shape[1:]], dtype)
    return partial(session.run, None, inputs)


def steps_of(env: HistoryStackWrapper) -> Iterator[tuple[str, Step]]:
    """Each way to take one step, on the same values. The environment under ``env`` is idle."""
    action = env.action_space.sample()
    observation, _ = env.env.reset()
    env.reset()
    yield "wrapper", partial(env.step, action)
    yield "tracker", tracker_step(env.tracker(), observation, action)
    if env.fitted_state is not None:
        yield "state's tracker", tracker_step(env.fitted_state.tracker(), observation, action)
    yield "graph", graph_step(env)


def microseconds_per_call(step: Step, n_calls: int) -> float:
    start = time.process_time()
    for _ in range(n_calls):
        step()
    return (time.process_time() - start) / n_calls * 1e6


def measure(env: HistoryStackWrapper, n_calls: int, n_repeats: int) -> dict[str, Any]:
    steps = dict(steps_of(env))
    times: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(n_repeats):
        for name, step in steps.items():
            # The graph of a picture takes milliseconds.
            times[name].append(microseconds_per_call(step, 20 if name == "graph" else n_calls))
    results = {}
    for name, own in times.items():
        ratios = np.divide(own, times["wrapper"])
        results[name] = {
            "us": round(float(np.median(own)), 2),
            "ratio_quartiles": np.percentile(ratios, [25, 50, 75]).round(2).tolist(),
        }
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--repeats", type=int, default=15)
    args = parser.parse_args()
    rows = []
    for labels, env in cases():
        if labels["k"] != 4 or labels["action"] == "Box(2)":
            continue
        results = measure(env, args.steps, args.repeats)
        rows.append({**labels, **results})
        print("{observation}, {output}".format(**labels))
        for name, result in results.items():
            low, ratio, high = result["ratio_quartiles"]
            print(f"  {name:16}{result['us']:9} us, ratio {ratio} (quartiles {low} to {high})")
    text = json.dumps({**vars(args), "rows": rows}, indent=1)
    (RESULTS / "tracker_speed.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
