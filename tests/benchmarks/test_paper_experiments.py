"""The measuring tools behind the offline benchmarks and the paper's figures."""

import json
import sys

import numpy as np
import pytest

from benchmarks import glucose_values, paper_figure3, paper_figure4, paper_runs, tiger_values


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
    runs = [
        {"selected": 1, "values": [1, 5], **others},
        {"selected": 2, "values": [2, 4], **others},
    ]
    assert paper_figure3.summarise(runs)["differences"] == [-1, 2]


def test_a_figure_is_one_command(tmp_path, monkeypatch):
    monkeypatch.setattr(paper_runs, "ORDERS", range(1, 2))
    flags = ["--runs", "1", "--episodes", "100", "--jobs", "1", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["paper_figure4", *flags])
    paper_figure4.main()
    rates = json.loads((tmp_path / "paper_figure4.json").read_text())["rejection_rates"]
    assert rates["hidden"]["0.05"] == {"100": [1.0]}
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".png"]
