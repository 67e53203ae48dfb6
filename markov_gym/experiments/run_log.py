"""The checkpoint of finished runs: JSON Lines, with a header and then one line for each run."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from markov_gym.support.atomic import atomic_write
from markov_gym.support.errors import InputError
from markov_gym.support.json_values import to_json

KIND = "markov_gym runs"
FORMAT_VERSION = 1


class RunLog:
    """Results by the JSON text of their job, kept in ``path`` as well unless it is None."""

    def __init__(self, path: str | os.PathLike[str] | None, settings: Mapping[str, Any]) -> None:
        self.results: dict[str, Any] = {}
        self._path = None if path is None else Path(path)
        self._settings = json.loads(to_json(settings))
        if self._path is None:
            return
        if self._path.is_file() and self._path.stat().st_size:
            self._resume(self._path)
        if not self.results:
            header = {"kind": KIND, "format_version": FORMAT_VERSION, "settings": self._settings}
            with atomic_write(self._path) as file:
                file.write(f"{json.dumps(header)}\n".encode())

    def add(self, job: str, result: Any) -> None:
        self.results[job] = result
        if self._path is not None:
            line = json.dumps({"job": json.loads(job), "result": result})
            with self._path.open("ab") as file:
                file.write(f"{line}\n".encode())

    def _resume(self, path: Path) -> None:
        content = path.read_bytes()
        # Whatever follows the last newline is a run that was interrupted while being written.
        *lines, unfinished = content.split(b"\n")
        try:
            header = json.loads(lines[0])
            if header["kind"] != KIND:
                raise InputError(f"it holds {header['kind']}")
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(f"format version {header['format_version']} needs an upgrade")
            saved = dict(header["settings"])
            runs = [json.loads(line) for line in lines[1:]]
            self.results = {to_json(run["job"]): run["result"] for run in runs}
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{path} is damaged, or is not a checkpoint that this markov_gym reads ({error}). "
                "Choose another file."
            ) from error
        changes = [
            f"{name} was {saved.get(name)!r} and is now {self._settings.get(name)!r}"
            for name in sorted({*saved, *self._settings})
            if to_json(saved.get(name)) != to_json(self._settings.get(name))
        ]
        if changes and self.results:
            raise InputError(
                f"{path} holds runs made with other settings: {'; '.join(changes)}. "
                "Use the same settings to resume, or choose another file."
            )
        if unfinished:
            os.truncate(path, len(content) - len(unfinished))
