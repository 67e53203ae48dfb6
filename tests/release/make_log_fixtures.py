"""How ``log_fixtures/`` was made. It is made once, by commit d25f4d2, and never by later code.

From a checkout of that commit, with this file copied into its ``tests/release/``::

    PYTHONPATH=.:envs python -m tests.release.make_log_fixtures
"""

import hashlib
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import markov_gym as mg

FIXTURES = Path(__file__).parent / "log_fixtures"

# For each saved schema: its log, and the options that it was guessed with.
SCHEMAS = {
    "clinic": ("clinic.csv", {"actions": "dose", "lagged": "dose", "context": "hour"}),
    "buffer": ("buffer.npz", {}),
    "d3rlpy": ("d3rlpy.npz", {}),
    "lerobot": ("lerobot", {}),
}


def contents(data):
    """All that a user can read off the data, but for the notes."""

    def digests(arrays):
        return {name: hashlib.sha256(array.tobytes()).hexdigest() for name, array in arrays.items()}

    episodes = [
        {
            "observations": episode.observations.tolist(),
            "actions": episode.actions.tolist(),
            "rewards": np.asarray(episode.rewards).tolist(),
            "flags": [episode.terminated, episode.starts_at_reset],
            "frames": digests(episode.frames),
            "fingerprints": digests(episode.fingerprints),
        }
        for episode in data
    ]
    pictures = [[p.name, p.shape, p.shrunk_by, p.offsets, p.scales] for p in data.pictures]
    variables = [
        [variable.name, variable.n_categories, variable.labels]
        for variable in data.observation_variables + data.action_variables
    ]
    found = {"episodes": episodes, "pictures": pictures, "variables": variables}
    return json.loads(json.dumps(found | {"context": data.context}))


def write_logs(rng):
    clinic = {
        "patient": np.repeat(["A", "B"], 8),
        "ts": np.tile(pd.date_range("2024-03-13", periods=8, freq="h"), 2),
        "glucose": rng.normal(7, 1, 16).round(1),
        "dose": rng.integers(3, size=16),
    }
    pd.DataFrame(clinic).to_csv(
        FIXTURES / "clinic.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False
    )
    states = rng.normal(size=(13, 2)).round(2)
    ends = np.arange(12) % 6 == 5
    steps = {"actions": rng.integers(2, size=12), "rewards": rng.normal(size=12).round(2)}
    frames = np.arange(12, dtype=np.uint8).repeat(24 * 24).reshape(12, 24, 24)
    buffer = {"obs": states[:-1], "next_obs": states[1:], "done": ends, "camera": frames}
    np.savez_compressed(FIXTURES / "buffer.npz", **buffer, **steps)
    flags = {"terminals": np.arange(12) == 5, "episode_terminals": ends}
    np.savez_compressed(FIXTURES / "d3rlpy.npz", observations=states[:-1], **flags, **steps)
    robot = {
        "observation.state": states[:-1].tolist(),
        "action": states[1:].tolist(),
        "episode_index": np.arange(12) // 6,
        "frame_index": np.arange(12) % 6,
    }
    for folder in ("meta", "data/chunk-000"):
        (FIXTURES / "lerobot" / folder).mkdir(parents=True)
    pd.DataFrame(robot).to_parquet(FIXTURES / "lerobot/data/chunk-000/file-000.parquet")
    (FIXTURES / "lerobot/meta/info.json").write_text('{"features": {}}\n')


def main():
    warnings.simplefilter("ignore")
    FIXTURES.mkdir()
    write_logs(np.random.default_rng(0))
    expected = {}
    for name, (log, options) in SCHEMAS.items():
        mg.guess_schema(FIXTURES / log, **options).save(FIXTURES / f"{name}.toml")
        expected[name] = contents(mg.load(FIXTURES / log, schema=FIXTURES / f"{name}.toml"))
    episode = {
        "camera": (np.arange(3 * 120 * 100) // 700).astype(np.uint8).reshape(3, 120, 100),
        "depth": np.arange(3 * 20 * 20).reshape(3, 20, 20) / 8,
        "goal": ["red", "blue", "red"],
        "speed": [0.5, 1.0, 2.0],
    }
    video = mg.Trajectories.from_episodes([episode], [[0, 1]], [[0.0, 1.0]], [True])
    video.save(FIXTURES / "trajectories_v2.npz")
    expected["trajectories"] = contents(video)
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in expected.items()]
    (FIXTURES / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
