"""The progress bar that all long work shows on standard error."""

import sys

from tqdm.auto import tqdm

NOTEBOOK_KERNELS = {"ipykernel", "marimo", "pyodide_kernel"}


def progress_bar(description: str, total: int | None, unit: str, enabled: bool = True) -> tqdm:
    """A bar for a terminal or a notebook; a file, a pipe or a captured stream gets nothing.

    It appears only once the work has taken a second, and clears itself at the end.
    """
    shown = enabled and _is_watched(sys.stderr)
    return tqdm(desc=description, total=total, unit=unit, disable=not shown, delay=1, leave=False)


def _is_watched(stream: object) -> bool:
    packages = {kind.__module__.partition(".")[0] for kind in type(stream).__mro__}
    return bool(packages & NOTEBOOK_KERNELS) or getattr(stream, "isatty", bool)()
