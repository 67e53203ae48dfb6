"""A Sphinx extension that fits the reference to the way our docstrings are written."""

from typing import Any

from docutils import nodes
from numpy.typing import ArrayLike
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

# What Python writes in a signature, and what a reader would.
PLAINER = {
    stringify_annotation(ArrayLike, "smart"): "ArrayLike",
    "<factory>": "...",
}


def search_all_modules(app: Sphinx, doctree: nodes.document) -> None:
    """Let a docstring name ``FQI`` or ``Episode`` without its module."""
    for reference in doctree.findall(pending_xref):
        if reference.get("refdomain") == "py":
            reference["refspecific"] = True


def is_annotation(app: Sphinx, domain: Any, reference: pending_xref) -> bool | None:
    """Excuse an unresolved type in a signature, such as NumPy's. A written reference must resolve.

    Sphinx warns unless this returns True.
    """
    if reference.get("refdomain") != "py":
        return None
    is_written = any("xref" in text["classes"] for text in reference.findall(nodes.literal))
    return None if is_written else True


def is_generated(
    app: Sphinx, kind: str, name: str, member: Any, skip: bool, options: Any
) -> bool | None:
    """Leave out what scikit-learn adds to an estimator, and a named tuple's "Alias for field"."""
    module = getattr(member, "__module__", None) or ""
    docstring = getattr(member, "__doc__", None) or ""
    if module.startswith("sklearn.") or docstring.startswith("Alias for field"):
        return True
    return None


def plain_signature(
    app: Sphinx, kind: str, name: str, member: Any, options: Any, signature: str | None, result: Any
) -> tuple[str, Any] | None:
    if signature is None:
        return None
    for written, plain in PLAINER.items():
        signature = signature.replace(written, plain)
    return signature, result


def head_the_example(
    app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    for number, line in enumerate(lines):
        if line.startswith(">>> "):
            lines[number:number] = ["", ".. rubric:: Example", ""]
            return


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", search_all_modules)
    app.connect("warn-missing-reference", is_annotation)
    app.connect("autodoc-skip-member", is_generated)
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("autodoc-process-docstring", head_the_example)
