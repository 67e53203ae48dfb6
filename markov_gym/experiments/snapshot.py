"""Give every run its own copy of what the caller passed, in this process as in a worker."""

import io
import pickle
import random
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, Generic, TypeVar

import cloudpickle
import gymnasium as gym
import numpy as np

T = TypeVar("T")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, gym.Space)


class Snapshot(Generic[T]):
    """A value as it is now, with the random generators that its code keeps in global variables.

    Unlike ``deepcopy``, it copies what a closure holds. A value that does not pickle is shared.
    """

    def __init__(self, value: T) -> None:
        file = io.BytesIO()
        pickler = _Pickler(file)
        self._shared: list[Any] = pickler.shared
        self._globals: list[tuple[FunctionType, str]] = []
        try:
            pickler.dump(value)
            self._globals = list(pickler.generators.values())
            pickler.dump([function.__globals__[name] for function, name in self._globals])
            self._pickled = file.getvalue()
            self._load()
        except Exception:  # a class may refuse with any error
            self._pickled = b""
            self._shared = [value]
            self._globals = []

    @property
    def is_copy(self) -> bool:
        return bool(self._pickled)

    def copy(self) -> T:
        """A new copy, which still draws from the generators in global variables."""
        return self._load()[0]

    @contextmanager
    def restored(self) -> Iterator[T]:
        """A new copy. Meanwhile, the global generators are replaced by copies too."""
        value, generators = self._load()
        places = [(function.__globals__, name) for function, name in self._globals]
        originals = [scope.get(name) for scope, name in places]
        try:
            _assign(places, generators)
            yield value
        finally:
            _assign(places, originals)

    def _load(self) -> tuple[T, list[Any]]:
        if not self.is_copy:
            return self._shared[0], []
        unpickler = _Unpickler(io.BytesIO(self._pickled))
        unpickler.shared = self._shared
        value = unpickler.load()
        generators = unpickler.load()
        return value, generators


def _assign(places: list[tuple[dict[str, Any], str]], values: list[Any]) -> None:
    for (scope, name), value in zip(places, values, strict=True):
        scope[name] = value


class _Pickler(cloudpickle.Pickler):
    """Notes what it meets on the way. ``persistent_id`` is pickle's one hook for every object.

    Attributes:
        shared: The objects that are not copied; the pickle holds their places in this list.
        generators: Each global variable that holds a generator: a function that sees it, its name.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.shared: list[Any] = []
        self.generators: dict[tuple[int, str], tuple[FunctionType, str]] = {}
        self._scanned: set[int] = set()

    def persistent_id(self, item: Any) -> int | None:
        if isinstance(item, FunctionType):
            self._scan(item)
        elif isinstance(item, type):
            for base in item.__mro__:
                for member in vars(base).values():
                    if isinstance(member, FunctionType):
                        self._scan(member)
        # Loading a class of the main script would overwrite the caller's own. A Stable-Baselines3
        # model holds its whole training, and playing does not change it.
        if isinstance(item, type) or hasattr(type(item), "get_vec_normalize_env"):
            self.shared.append(item)
            return len(self.shared) - 1
        return None

    def _scan(self, function: FunctionType) -> None:
        scope = id(function.__globals__)
        if scope in self._scanned:
            return
        self._scanned.add(scope)
        for name, value in function.__globals__.items():
            if issubclass(type(value), _GENERATORS):
                self.generators[scope, name] = function, name


class _Unpickler(pickle.Unpickler):
    shared: list[Any]

    def persistent_load(self, index: int) -> Any:
        return self.shared[index]
