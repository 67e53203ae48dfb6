"""Choose the data files among those of a folder or a zip."""

from dataclasses import dataclass
from pathlib import PurePath

from markov_gym.logs.names import DATA_SUFFIXES, EPISODE, natural_key, words
from markov_gym.logs.wording import listed
from markov_gym.support.errors import InputError


@dataclass(frozen=True)
class FileChoice:
    """The files that match ``pattern``, in their natural order, and the other files."""

    pattern: str
    names: list[str]
    others: list[str]

    @property
    def are_episodes(self) -> bool:
        """True for ``episode_3.hdf5``, but not for ``seed_3.csv``."""
        return all(EPISODE.intersection(words(PurePath(name).stem)) for name in self.names)

    @property
    def note(self) -> str:
        skipped = f", and not {listed(self.others, 3)}" if self.others else ""
        return f"Read {listed(self.names, 3)}{skipped}."


def choose_files(lengths: dict[str, int], pattern: str | None) -> FileChoice:
    """``lengths`` has each file's bytes. With no pattern, the commonest kind of data is taken."""
    hidden = [name for name in lengths if PurePath(name).name.startswith((".", "~$"))]
    names = sorted((n for n in lengths.keys() - hidden if not n.endswith("/")), key=natural_key)
    pattern = pattern or _data_pattern(names, lengths)
    chosen = _matching(pattern, names) if pattern else []
    if not chosen:
        raise InputError(
            f"It holds no {pattern or 'data'} files and no Minari data set. Name a file."
        )
    return FileChoice(pattern, chosen, sorted(set(names) - set(chosen)))


def _data_pattern(names: list[str], lengths: dict[str, int]) -> str:
    """The pattern of the commonest kind of data file, or "" if there is none."""

    def rank(pattern: str) -> tuple[bool, int, bool]:
        """A README.txt, or a few JSON files of settings, may lie beside the data."""
        found = _matching(pattern, names)
        is_text = pattern in ("*.txt", "*.json")
        is_aside = is_text and len(found) <= 3 and max(names, key=lengths.__getitem__) not in found
        return not is_aside, len(found), not is_text

    suffixes = {PurePath(name).suffix.lower() for name in names} & DATA_SUFFIXES
    return max((f"*{suffix}" for suffix in sorted(suffixes)), key=rank, default="")


def _matching(pattern: str, names: list[str]) -> list[str]:
    return [name for name in names if PurePath(name.lower()).match(pattern.lower())]
