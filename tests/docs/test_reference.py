"""The reference lists every public name, and each has an example that runs when it is pasted."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import markov_gym as mg

ROOT = Path(__file__).parents[2]
LISTED = re.findall(r"(?m)^ +~(\S+)$", (ROOT / "docs/reference.md").read_text("utf-8"))
PUBLIC = [
    f"{package}.{name}"
    for package in ("markov_gym", "markov_gym.sb3", "markov_gym_envs")
    for name in import_module(package).__all__
]


def docstrings_in_the_reference():
    docstrings = []
    for path in LISTED:
        listed = pkgutil.resolve_name(path)
        docstrings.append(listed.__doc__)
        docstrings += [member.__doc__ for _, member in inspect.getmembers(listed)]
    return docstrings


def examples_of(package):
    for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
        yield from doctest.DocTestFinder().find(import_module(module.name))


def test_the_reference_lists_every_public_name():
    assert set(PUBLIC) - set(LISTED) == set()


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_name_has_an_example(path):
    docstring = pkgutil.resolve_name(path).__doc__
    examples = doctest.DocTestParser().get_examples(docstring or "")
    assert any(not example.options.get(doctest.SKIP) for example in examples)


@pytest.mark.parametrize("package", ["markov_gym", "markov_gym_envs"])
def test_docstring_examples_print_what_they_show(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_the_reference = docstrings_in_the_reference()
    runner = doctest.DocTestRunner(verbose=False)
    n_pasted = 0
    for example in examples_of(package):
        if example.examples and example.docstring in in_the_reference:
            example.globs = {}  # a reader has none of the module's imports
            n_pasted += 1
        runner.run(example)
    assert n_pasted > 0
    assert runner.failures == 0


def test_the_citation_names_this_version():
    assert f"\nversion: {mg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
