"""Lists the benchmarks. It reads their source and imports none, so it needs no extra installed."""

import ast
from pathlib import Path

FOLDER = Path(__file__).parent

# Rough times on one core, at the default settings. Most are estimated from the time of one run.
CORE_MINUTES = {
    "benchmarks.atlas": 90,
    "benchmarks.atlas.keys": 15,
    "benchmarks.offline.fqe_accuracy": 10,
    "benchmarks.offline.fqi_returns": 15,
    "benchmarks.paper.figure2": 2,
    "benchmarks.paper.figure3": 10,
    "benchmarks.paper.figure4": 2,
    "benchmarks.pictures.gains": 10,
    "benchmarks.pictures.policy": 20,
    "benchmarks.speed.pictures": 2,
    "benchmarks.speed.readers": 5,
    "benchmarks.speed.selection": 3,
    "benchmarks.speed.state": 3,
    "benchmarks.speed.tracker": 1,
    "benchmarks.speed.wrapper": 1,
    "benchmarks.state": 150,
    "benchmarks.state.suite": 90,
    "benchmarks.verdict.ablation": 10,
    "benchmarks.verdict.hidden_memory": 5,
    "benchmarks.verdict.order_recovery": 60,
    "benchmarks.verdict.recommended_window": 7,
    "benchmarks.verdict.size_and_power": 20,
}


def commands() -> dict[str, str]:
    """Each module that can be run, with the first line of its docstring."""
    found = {}
    for path in FOLDER.glob("*/*.py"):
        source = path.read_text("utf-8")
        if path.stem == "__main__":
            module = f"benchmarks.{path.parent.name}"
            described = path.with_stem("__init__").read_text("utf-8")
        elif 'if __name__ == "__main__":' in source:
            module = f"benchmarks.{path.parent.name}.{path.stem}"
            described = source
        else:
            continue
        docstring = ast.get_docstring(ast.parse(described)) or ""
        found[module] = docstring.partition("\n")[0]
    return dict(sorted(found.items()))


def main() -> None:
    print("Times are rough, for one core. Each command takes --help.")
    for module, description in commands().items():
        time = f"about {CORE_MINUTES[module]} min" if module in CORE_MINUTES else "not timed"
        print(f"\npython -m {module}  ({time})\n    {description}")


if __name__ == "__main__":
    main()
