"""The printed verdict, with "Next" code that runs as it stands in a new Python session."""

import ast
from dataclasses import replace
from typing import TYPE_CHECKING

from markov_gym.cli.sources import Definitions

if TYPE_CHECKING:
    from markov_gym.verdict.results import OrderSelection

_IMPORTS = {
    "pkgutil": "import pkgutil",
    "gym": "import gymnasium as gym",
    "mg": "import markov_gym as mg",
}


def verdict_text(selection: "OrderSelection", definitions: Definitions) -> str:
    # Imported here, so that --help and the other commands start quickly.
    from markov_gym.verdict.advice import advice
    from markov_gym.verdict.text import selection_text

    if "env" not in definitions:
        # Rollouts whose environment cannot be made again get the advice for a log.
        selection = replace(selection, data=replace(selection.data, policy=""))
    code = advice(selection).code
    return selection_text(selection, _preamble(code, _IMPORTS | definitions))


def _preamble(code: list[str], definitions: Definitions) -> list[str]:
    """The definitions that ``code`` needs, and no others, since collecting again can be slow."""
    needed = _names_in("\n".join(code))
    if "env" in needed:
        needed.add("mg")  # importing it registers the package's own environments
    if "encode" in definitions:
        needed.add("encode")  # the code's comments refer to it
    lines: list[str] = []
    for name, line in reversed(definitions.items()):
        if name in needed:
            lines.insert(0, line)
            needed |= _names_in(line)
    return lines


def _names_in(code: str) -> set[str]:
    return {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
