"""A time limit, Ctrl-C and a crash each keep the steps that came before."""

import itertools
import sys

import pytest
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import NormalizeObservation

import markov_gym as mg
from markov_gym.experiments.runs import run_jobs
from markov_gym.rollouts import collector, recorder
from tests.toy_envs import CountingEnv, assert_true_to_the_counting_envs, counting_envs


class FailingEnv(CountingEnv):
    def __init__(self, error, after):
        super().__init__()
        self.error = error
        self.steps_left = after

    def step(self, action):
        if not self.steps_left:
            raise self.error
        self.steps_left -= 1
        return super().step(action)


@pytest.fixture
def slow_clock(monkeypatch):
    """A second passes whenever the collector looks, which is once a step."""
    monkeypatch.setattr(collector, "monotonic", itertools.count().__next__)


@pytest.mark.parametrize("budget", [{}, {"steps": 50}, {"episodes": 50}])
def test_the_time_limit_ends_any_budget(slow_clock, budget):
    data = mg.collect(CountingEnv(), seconds=7, **budget)
    assert data.n_steps == 7
    assert "limit of 7 seconds after 7 step(s)" in data.notes[-1]
    assert_true_to_the_counting_envs(data)


def test_a_limit_that_is_not_reached_leaves_no_note(slow_clock):
    data = mg.collect(CountingEnv(), 5, seconds=7)
    assert (data.n_steps, data.notes) == (5, ())


def test_a_normaliser_warms_up_for_half_the_time_at_most(slow_clock):
    assert 8 <= mg.collect(NormalizeObservation(CountingEnv()), seconds=20).n_steps <= 10


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "60", True])
def test_a_bad_time_limit(seconds):
    with pytest.raises((mg.InputError, mg.InputTypeError), match="seconds must be"):
        mg.collect(CountingEnv(), seconds=seconds)


def test_ctrl_c_returns_and_saves_the_steps_so_far(tmp_path):
    with pytest.warns(UserWarning, match="interrupted after 11 step"):
        data = mg.collect(FailingEnv(KeyboardInterrupt(), 11), save=tmp_path / "kept.npz")
    saved = mg.Trajectories.load(tmp_path / "kept.npz")
    assert data.n_steps == saved.n_steps == 11
    assert "interrupted" in saved.notes[-1]
    assert_true_to_the_counting_envs(saved)


@pytest.mark.filterwarnings("ignore:The collection was interrupted")
def test_the_record_is_whole_wherever_ctrl_c_falls():
    def interrupted_at(line):
        lines_run = itertools.count()

        def trace(frame, event, argument):
            if frame.f_code.co_filename != recorder.__file__:
                return None
            if event == "line" and next(lines_run) == line:
                raise KeyboardInterrupt
            return trace

        previous = sys.gettrace()
        sys.settrace(trace)
        try:
            return mg.collect(SyncVectorEnv(counting_envs()), 100)
        finally:
            sys.settrace(previous)

    for line in range(200, 350):
        data = interrupted_at(line)
        assert data.n_steps < 100
        assert_true_to_the_counting_envs(data)


def test_ctrl_c_before_the_first_step_stops_the_program():
    with pytest.raises(KeyboardInterrupt):
        mg.collect(FailingEnv(KeyboardInterrupt(), 0))


def test_ctrl_c_within_a_job_stops_the_job_and_saves_no_result(tmp_path):
    def job():
        return mg.collect(FailingEnv(KeyboardInterrupt(), 11)).n_steps

    with pytest.raises(KeyboardInterrupt):
        run_jobs(job, [{}], checkpoint=tmp_path / "runs.jsonl")
    assert "result" not in (tmp_path / "runs.jsonl").read_text("utf-8")


def test_a_crash_saves_the_steps_before_it(tmp_path):
    with pytest.raises(RuntimeError, match="lost the car") as caught:
        mg.collect(FailingEnv(RuntimeError("lost the car"), 11), save=tmp_path / "kept.npz")
    assert "11 step(s) before this are saved" in caught.value.__notes__[0]
    assert mg.load(tmp_path / "kept.npz").n_steps == 11


def test_a_hopeless_path_is_refused_before_the_first_step(tmp_path):
    with pytest.raises(FileNotFoundError):
        mg.collect(FailingEnv(RuntimeError(), 0), save=tmp_path / "absent" / "kept.npz")


def test_check_markov_keeps_the_steps_that_its_time_allowed(tmp_path):
    with pytest.raises(AssertionError, match=r"from [0-9,]+ steps"):
        mg.check_markov("CartPole-v1", steps=40, seconds=60, save=tmp_path / "steps.npz")
    assert mg.load(tmp_path / "steps.npz").n_steps == 40
    with pytest.raises(mg.InputError):  # one step is too few to test
        mg.check_markov("CartPole-v1", seconds=1e-9, save=tmp_path / "steps.npz")
    assert mg.load(tmp_path / "steps.npz").n_steps == 1
