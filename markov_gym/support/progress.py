"""The progress bar that all long work shows on standard error."""

from tqdm.auto import tqdm


def progress_bar(description: str, total: int | None, unit: str, enabled: bool = True) -> tqdm:
    """A bar that appears only once the work has taken a second, and clears itself at the end."""
    return tqdm(desc=description, total=total, unit=unit, disable=not enabled, delay=1, leave=False)
