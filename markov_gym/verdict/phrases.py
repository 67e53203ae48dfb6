"""Names and numbers as a reader should see them."""

SMALLEST_SHOWN = 1e-12


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    if share < 0.0001:
        return "0.01%" if share >= 0.00005 else "0%"
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.{2 if share >= 0.01 else 1}g}%"


def pvalue_text(pvalue: float) -> str:
    return f"<{SMALLEST_SHOWN:g}" if pvalue < SMALLEST_SHOWN else f"{pvalue:.2g}"
