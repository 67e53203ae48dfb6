import json

import pandas as pd
import pytest

from markov_gym.cli import main
from tests.inference.processes import autoregression


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    level = autoregression([0.2, 0.5], episodes=5).ravel()
    frame = pd.DataFrame({"größe": level, "dose": (level * 999).astype(int) % 3, "kind": "a"})
    pd.concat([frame, frame[:50].assign(kind="b")]).to_csv("log.csv", index=False)

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, *capsys.readouterr()

    return command


def test_the_printed_schema_can_be_edited_and_handed_back(run, tmp_path):
    code, printed, _ = run("inspect", "log.csv", "--where", "kind=a")
    edited = printed.replace('"dose" = { role = "observation"', '"dose" = { role = "action"')
    (tmp_path / "log.toml").write_text(edited, "utf-8")
    result = json.loads(
        run("diagnose", "log.csv", "--schema=log.toml", "--json", "--max-order=1")[1]
    )
    assert (code, result["steps"], result["targets"]) == (0, 1000, ["größe"])


def test_the_table_takes_the_flags_of_diagnose(run):
    printed = run("inspect", "log.csv", "--table", "--actions=dose", "--lagged=dose")[1]
    assert "dose action discrete previous step you said so" in " ".join(printed.split())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["inspect", "absent.csv"], "no file"),
        (["inspect", "log.csv", "--where", "kind"], "COLUMN=VALUE"),
        (["diagnose", "log.csv", "--schema", "absent.toml"], "absent.toml"),
        (["diagnose", "log.csv", "--schema", "log.csv"], "cannot be used"),
        (["diagnose", "CartPole-v1", "--schema", "log.csv"], "--schema is for logs"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, arguments, cause):
    code, printed, errors = run(*arguments)
    assert (code, printed, len(errors.splitlines())) == (2, "", 1)
    assert cause in errors
