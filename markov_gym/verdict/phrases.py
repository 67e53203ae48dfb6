"""Names and numbers as a reader should see them."""

from collections.abc import Sequence

SMALLEST_SHOWN = 1e-12
MAX_NAMES_SHOWN = 8


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(names[:MAX_NAMES_SHOWN])
    n_more = len(names) - MAX_NAMES_SHOWN
    return f"{shown} and {n_more:,} more" if n_more > 0 else shown


def percent(share: float) -> str:
    """Whole percents from 10%, two digits from 1%, and one digit below that."""
    if share < 0.00005:
        return "0%"
    if share >= 0.095:
        return f"{share:.0%}"
    digits = 2 if share >= 0.01 else 1
    return f"{100 * max(share, 0.0001):.{digits}g}%"


def pvalue_text(pvalue: float) -> str:
    return f"<{SMALLEST_SHOWN:g}" if pvalue < SMALLEST_SHOWN else f"{pvalue:.2g}"
