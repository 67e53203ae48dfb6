import numpy as np
import pytest
from gymnasium import spaces

import markov_gym as mg
from markov_gym.logs.loading import is_data_source
from tests.logs.logs import assert_is_the_log, episodes, names, notes

minari = pytest.importorskip("minari")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:minari")

BOX = spaces.Box(-9, 9, (2,), np.float64)
NUMBER = spaces.Box(-9, 9, (1,), np.float64)


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return tmp_path


def create(space=BOX, observe=lambda rows: rows, data_format="hdf5"):
    buffers = []
    for e in episodes():
        last = np.arange(len(e["actions"])) == len(e["actions"]) - 1
        buffers.append(
            minari.data_collector.EpisodeBuffer(
                observations=observe(e["observations"]),
                actions=e["actions"],
                rewards=e["rewards"],
                terminations=last & e["terminated"],
                truncations=last & (not e["terminated"]),
            )
        )
    return minari.create_dataset_from_buffers(
        "tests/log-v0",
        buffers,
        observation_space=space,
        action_space=spaces.Discrete(3),
        data_format=data_format,
    )


@pytest.mark.parametrize("data_format", ["hdf5", "arrow"])
def test_by_id_folder_or_object(root, data_format):
    assert not is_data_source("tests/log-v0")
    dataset = create(data_format=data_format)
    assert is_data_source("tests/log-v0")
    for source in ("tests/log-v0", root / "tests/log-v0", root / "tests/log-v0/data", dataset):
        data = mg.load(source)
        assert_is_the_log(data)
        assert (data.source, data.observation_space) == ("tests/log-v0", BOX)


def test_the_hdf5_file_alone(root):
    create()
    assert_is_the_log(mg.load(root / "tests/log-v0/data/main_data.hdf5"))


def test_dict_keys_are_sorted_and_unchanging_text_is_left_out():
    space = spaces.Dict([("b", NUMBER), ("mission", spaces.Text(5)), ("a", NUMBER)])
    create(space, lambda rows: {"b": rows[:, 1:], "a": rows[:, :1], "mission": ["go"] * len(rows)})
    data = mg.load("tests/log-v0")
    assert_is_the_log(data)
    assert "'mission'" in notes(data)
    assert names(mg.load("tests/log-v0", observations="b")) == ["b"]


@pytest.mark.parametrize("encode", [None, np.concatenate])
def test_tuple_observations(encode):
    create(spaces.Tuple([NUMBER, NUMBER]), lambda rows: (rows[:, :1], rows[:, 1:]))
    assert_is_the_log(mg.load("tests/log-v0", encode=encode))


@pytest.mark.parametrize("encode", [None, lambda o: [*o[0]["in"]["a"], *o[1]]])
def test_containers_and_text_at_any_depth(encode):
    inner = spaces.Dict({"in": spaces.Dict(a=NUMBER, say=spaces.Text(2))})
    create(
        spaces.Tuple([inner, NUMBER]),
        lambda rows: ({"in": {"a": rows[:, :1], "say": ["go"] * len(rows)}}, rows[:, 1:]),
    )
    assert_is_the_log(mg.load("tests/log-v0", encode=encode))


def test_frames_stay_bytes_and_a_changing_mission_is_a_category():
    pytest.importorskip("minari", "0.5.4")  # earlier ones cannot read back their own small frames

    def observe(rows):
        levels = np.arange(len(rows), dtype=np.uint8)[:, None, None, None]
        goals = ["up", "down"] * len(rows)
        return {"image": levels * np.ones((20, 20, 3), np.uint8), "goal": goals[: len(rows)]}

    create(
        spaces.Dict(image=spaces.Box(0, 255, (20, 20, 3), np.uint8), goal=spaces.Text(4)), observe
    )
    data = mg.load("tests/log-v0")
    assert data.episodes[0].frames["image"][:, 2, 0, 0].tolist() == [0, 1, 2, 3, 4, 5]
    assert data.observation_variables[0].labels == ("down", "up")
    schema = mg.guess_schema("tests/log-v0")
    schema.columns["image"].role = "unused"
    assert mg.load("tests/log-v0", schema=schema).pictures == ()


def test_a_missing_final_observation_is_kept_as_missing():
    create(observe=lambda rows: rows[:-1])
    assert_is_the_log(mg.load("tests/log-v0"), final=False)


def test_an_absent_id_is_not_downloaded():
    with pytest.raises(FileNotFoundError, match="minari download tests/absent-v0"):
        mg.load("tests/absent-v0")
