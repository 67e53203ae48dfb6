import json

import gymnasium as gym
import numpy as np
import pytest
from distributed import LocalCluster

import markov_gym as mg
from markov_gym.experiments.window_result import WindowResult, bootstrap_interval
from markov_gym.sb3.training import trained
from tests.toy_envs import CountingEnv, RecallEnv

TINY_PPO = {
    "env": gym.make("markov_gym/DelayedPendulum-v0", max_episode_steps=10),
    "agent": "ppo",
    "orders": [1, "frames:2", 3],
    "seeds": 2,
    "steps": 32,
    "eval_episodes": 2,
    "agent_options": {"n_envs": 2, "n_steps": 16, "batch_size": 32, "n_epochs": 1},
}


@pytest.fixture(scope="module")
def serial():
    return mg.compare(**TINY_PPO)


def test_the_selected_window_pays_with_fqi():
    spec = gym.envs.registration.EnvSpec("Recall-v0", RecallEnv, max_episode_steps=10)
    comparison = mg.compare(
        spec, "fqi", [1, "frames:2", "auto"], 2, steps=500, auto={"steps": 2000}
    )
    plain, frames, selected = comparison.results
    assert (selected.label, comparison.selection["order"]) == ("k=2 (selected)", 2)
    assert selected.returns == frames.returns == (10, 10)
    assert 4.5 < plain.mean < 6.5
    assert selected.gain == pytest.approx(10 - plain.mean)


def test_every_window_and_seed_has_its_own_result(serial):
    assert [result.label for result in serial.results] == ["k=1", "2 frames, no actions", "k=3"]
    assert len({value for result in serial.results for value in result.returns}) == 6
    alone = mg.compare(**TINY_PPO | {"orders": [3], "seeds": [1]})
    assert alone.results[0].returns == serial.results[2].returns[1:]
    assert alone.results[0].interval is None


def test_worker_processes_give_the_serial_result(serial):
    assert mg.compare(**TINY_PPO, n_jobs=2) == serial


def test_a_dask_cluster_gives_the_serial_result(serial, tmp_path, monkeypatch):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    # Training can only succeed in the worker's process.
    monkeypatch.delattr("markov_gym.sb3.training.trained")
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        path = tmp_path / "runs.jsonl"
        assert (
            mg.compare(**TINY_PPO, scheduler=cluster.scheduler_address, checkpoint=path) == serial
        )
    assert mg.compare(**TINY_PPO, checkpoint=path) == serial


def test_a_checkpoint_is_extended_but_not_mixed(serial, tmp_path):
    path = tmp_path / "runs.jsonl"
    mg.compare(**TINY_PPO | {"seeds": 1}, checkpoint=path)
    assert mg.compare(**TINY_PPO, checkpoint=path) == serial
    assert len(path.read_text().splitlines()) == 1 + 6
    with pytest.raises(ValueError, match="env was"):
        mg.compare(**TINY_PPO | {"env": "markov_gym/DelayedPendulum-v0"}, checkpoint=path)


def test_a_normalised_agent_plays_on_what_it_was_trained_on():
    options = {"normalize": True, "n_steps": 8, "batch_size": 8, "n_epochs": 1}
    with trained("ppo", lambda: gym.make("Pendulum-v1"), 8, 0, options) as agent:
        model, raw = agent._model, np.float32([1, 0, 3])
        statistics = model.get_vec_normalize_env().obs_rms
        scaled = np.clip((raw - statistics.mean) / np.sqrt(statistics.var), -10, 10)
        played = agent.predict(raw, deterministic=True)[0]
    assert played == pytest.approx(model.predict(scaled, deterministic=True)[0], rel=1e-3)
    assert played != pytest.approx(model.predict(raw, deterministic=True)[0], rel=1e-3)


def test_json_text_and_plot(serial, tmp_path):
    serial.save(tmp_path / "result.json")
    saved = json.loads((tmp_path / "result.json").read_text())
    assert (saved["format_version"], saved["seeds"]) == (1, [0, 1])
    assert saved["results"][2]["mean"] == serial.results[2].mean
    assert f"{serial.results[2].mean:.1f} [" in str(serial).splitlines()[-1]
    (axes,) = serial.plot(tmp_path / "result.png").axes
    assert axes.collections[0].get_offsets()[:, 1].tolist() == list(serial.results[0].returns)
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")


def test_the_interval_is_near_the_normal_one_and_gains_are_paired():
    values = np.random.default_rng(0).normal(size=100)
    margin = 1.96 * values.std() / 10
    expected = values.mean() - margin, values.mean() + margin
    np.testing.assert_allclose(bootstrap_interval(values), expected, atol=0.01)
    np.testing.assert_allclose(WindowResult.of("", 2, values + 3, values).gain_interval, 3)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"agent": "ppq"}, ValueError, "Unknown agent 'ppq'. Choose fqi, a2c.*recurrentppo"),
        ({"agent": "dqn", "agent_options": {}}, ValueError, "DQN cannot run here"),
        ({"agent": "fqi", "agent_options": {"gama": 1}}, TypeError, "gama"),
        ({"agent_options": {"gama": 1}}, ValueError, "gama"),
        ({"agent_options": {"seed": 1}}, ValueError, "sets 'seed' itself"),
        ({"orders": [0]}, ValueError, "orders holds 0"),
        ({"orders": [2, 2]}, ValueError, "each only once"),
        ({"seeds": 0}, ValueError, "seeds must be at least 1"),
        ({"n_jobs": 0}, ValueError, "n_jobs must be"),
        ({"env": CountingEnv()}, TypeError, "has no spec"),
        ({"checkpoint": "no/such/folder.jsonl"}, FileNotFoundError, "Create it first"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        mg.compare(**TINY_PPO | change)
