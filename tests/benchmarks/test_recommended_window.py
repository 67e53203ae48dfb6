"""The benchmark of the recommended window against the selected order."""

import shutil
from dataclasses import replace

import pytest

from benchmarks import harness
from benchmarks.verdict import recommended_window as benchmark

HUM = "CartPole, positions only, beside a hum"


def test_an_agent_trains_on_the_window_that_it_is_given():
    task = replace(benchmark.TASKS[HUM], steps=1)
    trained = benchmark.train(task, {"plant_1": 2, "past_actions": 0}, seed=0)
    # Two positions, four idle signals, and one past angle.
    assert trained["columns"] == 7
    assert 8 <= trained["return"] <= 500


def test_the_page_pairs_the_windows_by_seed(tmp_path, monkeypatch):
    def run(task_name, seed):
        return {
            "seed": seed,
            "selected": {"columns": 20, "return": 100 * seed},
            "recommended": {"columns": 8 + 2 * seed, "return": 100 * seed + 10},
        }

    page = shutil.copy(benchmark.PAGE, tmp_path / "page.md")
    monkeypatch.setattr(benchmark, "PAGE", page)
    monkeypatch.setattr(benchmark, "run", run)
    monkeypatch.setattr(harness, "ROOT", tmp_path)
    monkeypatch.setattr(harness, "RESULTS", tmp_path)
    benchmark.main(["--only", HUM, "--seeds", "3", "--jobs", "1"])
    text = page.read_text("utf-8")
    assert f"| {HUM} | 20 | 8 to 12 | 50% |" in text
    # 248 is t(2) = 4.303 times 100 / sqrt(3). The paired difference does not vary.
    assert f"| {HUM} | 3 | 100 ± 248 | 110 ± 248 | 10 ± 0 |" in text


def test_an_unknown_task_is_refused():
    with pytest.raises(SystemExit):
        benchmark.main(["--only", "Pong"])
