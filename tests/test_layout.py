"""What import-linter cannot see: imports in strings, and when heavy libraries load."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import markov_gym as mg

ROOT = Path(__file__).parent.parent


def imports(folder):
    nodes = [n for p in folder.rglob("*.py") for n in ast.walk(ast.parse(p.read_text("utf-8")))]
    return {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names} | {
        node.module for node in nodes if isinstance(node, ast.ImportFrom)
    }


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


def test_no_module_of_ours_is_imported_through_a_string():
    ours = re.compile(r"(resolve_name|import_module|__import__)\(\s*f?[\"']markov_gym")
    sources = (ROOT / "markov_gym").glob("*/**/*.py")
    assert [path.name for path in sources if ours.search(path.read_text("utf-8"))] == []
