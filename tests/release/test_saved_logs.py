"""Trajectories and schemas saved by commit d25f4d2 open whole. Never regenerate a fixture."""

import json

import pytest

import markov_gym as mg
from tests.release.make_log_fixtures import FIXTURES, SCHEMAS, contents

EXPECTED = json.loads((FIXTURES / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("load", [mg.load, mg.Trajectories.load])
def test_trajectories_with_frames(load):
    assert contents(load(FIXTURES / "trajectories_v2.npz")) == EXPECTED["trajectories"]


@pytest.mark.parametrize("name", SCHEMAS)
def test_a_saved_schema_reads_its_log_as_it_did(name):
    log, _ = SCHEMAS[name]
    assert contents(mg.load(FIXTURES / log, schema=FIXTURES / f"{name}.toml")) == EXPECTED[name]
