"""The measuring tools behind the offline benchmarks and the paper's figures."""

import json
import sys

import numpy as np
import pytest

from benchmarks.offline import glucose_values, tiger_values
from benchmarks.paper import figure3, figure4


class OpensAtOnce:
    """Listens once, then opens the door that was silent."""

    order_ = 1

    def predict(self, windows):
        return np.array([0, 2, 1])[windows.argmax(axis=1)], None


def test_tiger_returns_are_exact():
    assert tiger_values.mean_return(OpensAtOnce()) == pytest.approx(-1 + 0.7 * 10 - 0.3 * 100)
    # Opening at a lead of 4 is a gambler's ruin, with a closed form.
    right = 1 / (1 + (0.3 / 0.7) ** 4)
    listens = 4 * (2 * right - 1) / 0.4
    assert tiger_values.optimum() == pytest.approx(110 * right - 100 - listens, abs=1e-3)


def test_the_true_model_beats_constant_doses_when_insulin_is_strong():
    values = glucose_values.baselines(6, patients=20, seed=0)
    assert values["behaviour"] < values["best constant dose"] < 1.3 * values["true model"]


def test_value_differences_are_against_each_runs_own_selected_order():
    others = {"behaviour": 0, "best constant dose": 0, "true model": 0}
    runs = [{"values": [1, 5], **others}, {"values": [2, 4], **others}]
    assert figure3.summarise(runs, [1, 2], orders=[1, 2])["differences"] == [-1, 2]


def test_a_figure_is_one_command(tmp_path, monkeypatch):
    flags = ["--runs", "1", "--orders", "1", "--jobs", "1", "--method", "default"]
    monkeypatch.setattr(sys, "argv", ["paper_figure4", *flags, "--out", str(tmp_path)])
    figure4.main()
    results = json.loads((tmp_path / "paper_figure4.json").read_text())
    assert results["hidden"]["default, N = 100"]["rejected"]["0.05"] == [1]
    assert results["kernel"]
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".png"]
