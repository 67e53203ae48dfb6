"""The folders build on one another in one direction, and heavy libraries load on first use."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import markov_gym as mg

ROOT = Path(__file__).parent.parent
LAYERS = ["history", "data", "inference", "wrappers", "agents", "sb3", "report", "cli"]


def imports(folder):
    nodes = [n for p in folder.rglob("*.py") for n in ast.walk(ast.parse(p.read_text("utf-8")))]
    return {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names} | {
        node.module for node in nodes if isinstance(node, ast.ImportFrom)
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    names = [name.split(".") for name in imports(ROOT / "markov_gym" / layer)]
    used = {parts[1] for parts in names if parts[0] == "markov_gym" and len(parts) > 1}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert layer == "sb3" or not {"torch", "stable_baselines3"} & {parts[0] for parts in names}


def test_the_environments_need_only_gymnasium_and_numpy():
    used = {name.split(".")[0] for name in imports(ROOT / "envs")} - sys.stdlib_module_names
    assert used == {"gymnasium", "numpy", "markov_gym_envs"}


def test_the_wrapper_loads_no_heavy_library():
    code = (
        "import sys, gymnasium, markov_gym as mg;"
        "mg.HistoryStackWrapper(gymnasium.make('markov_gym/Tiger-v0'), 2).reset();"
        "print({'scipy', 'sklearn', 'pandas', 'matplotlib', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_loads():
    assert [getattr(mg, name).__name__ for name in mg.__all__] == mg.__all__
