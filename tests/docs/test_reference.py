"""The reference lists every public name, and each has an example. test_docs.py runs those."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

import markov_gym as mg

ROOT = Path(__file__).parents[2]
PUBLIC = [
    f"{package}.{name}"
    for package in ("markov_gym", "markov_gym.sb3", "markov_gym_envs")
    for name in import_module(package).__all__
]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^ +~(\S+)$", (ROOT / "docs/reference.md").read_text("utf-8"))
    assert set(PUBLIC) - set(listed) == set()


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_name_has_an_example_that_runs(path):
    package, _, name = path.rpartition(".")
    docstring = getattr(import_module(package), name).__doc__
    examples = doctest.DocTestParser().get_examples(docstring or "")
    assert any(not example.options.get(doctest.SKIP) for example in examples)


def test_the_citation_names_this_version():
    assert f"\nversion: {mg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
