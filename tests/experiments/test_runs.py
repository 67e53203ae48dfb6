import json
import sys

import numpy as np
import pytest
from distributed import LocalCluster

from markov_gym.experiments.runs import run_jobs

JOBS = [{"seed": seed} for seed in range(4)]


class Draws:
    def __init__(self, interrupt_at=None):
        self.seeds, self.interrupt_at = [], interrupt_at

    def __call__(self, seed):
        if seed == self.interrupt_at:
            raise KeyboardInterrupt
        self.seeds.append(seed)
        return np.random.default_rng(seed).random(2)


def test_an_interrupted_run_resumes_even_from_half_a_line(tmp_path):
    path, resumed = tmp_path / "runs.jsonl", Draws()
    with pytest.raises(KeyboardInterrupt):
        run_jobs(Draws(interrupt_at=2), JOBS, checkpoint=path)
    with path.open("a") as file:
        file.write('{"job": {"seed": 2}, "resu')
    assert run_jobs(resumed, JOBS, checkpoint=path) == run_jobs(Draws(), JOBS)
    assert resumed.seeds == [2, 3]
    assert [json.loads(line)["job"] for line in path.read_text().splitlines()[1:]] == JOBS


def test_equal_jobs_run_once():
    draws = Draws()
    first, second = run_jobs(draws, [{"seed": 1}, {"seed": 1}])
    assert (first, draws.seeds) == (second, [1])


def test_a_checkpoint_with_other_settings_is_refused_and_kept(tmp_path):
    path = tmp_path / "runs.jsonl"
    run_jobs(Draws(), JOBS, settings={"steps": 1}, checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match="steps was 1 and is now 2"):
        run_jobs(Draws(), JOBS, settings={"steps": 2}, checkpoint=path)
    assert path.read_bytes() == saved


@pytest.mark.parametrize(
    "content", ["my notes", "a,b\n1,2\n", '{"kind": "markov_gym runs", "format_version": 9}\n']
)
def test_another_file_is_never_overwritten(tmp_path, content):
    (path := tmp_path / "other").write_text(content)
    with pytest.raises(ValueError, match="Choose another file"):
        run_jobs(Draws(), JOBS, checkpoint=path)
    assert path.read_text() == content


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"markov-gym\[dask\]"):
        run_jobs(Draws(), JOBS, scheduler="unused")


def test_a_cluster_of_one_thread_does_the_work(tmp_path):
    local = {"host": "127.0.0.1", "protocol": "tcp://", "local_directory": str(tmp_path)}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None, **local
    ) as cluster:
        results = run_jobs(dict, JOBS, scheduler=cluster.scheduler_address)
        assert (results, cluster.workers[0].state.executed_count) == (JOBS, len(JOBS))
