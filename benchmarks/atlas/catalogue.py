"""Every task of the atlas, by name."""

import argparse
from collections.abc import Iterable, Sequence
from typing import get_args

from benchmarks.atlas.task import Half, Task, Wing
from benchmarks.atlas.tasks import (
    logs_reporting,
    logs_tuning,
    pictures,
    simulators_reporting,
    simulators_tuning,
)


def by_name(tasks: Iterable[Task]) -> dict[str, Task]:
    """Raises ValueError if a name repeats, or a family lies in two halves."""
    named: dict[str, Task] = {}
    halves: dict[str, Half] = {}
    for task in tasks:
        if named.setdefault(task.name, task) is not task:
            raise ValueError(f"Two tasks are named {task.name!r}. Rename one.")
        if halves.setdefault(task.family, task.half) != task.half:
            raise ValueError(f"The family {task.family} lies in two halves. Move it as a whole.")
    return named


_FILES = (simulators_tuning, simulators_reporting, logs_tuning, logs_reporting, pictures)
TASKS = by_name(task for file in _FILES for task in file.TASKS)


def add_task_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--wing", nargs="+", choices=get_args(Wing), default=get_args(Wing))
    parser.add_argument("--half", nargs="+", choices=get_args(Half))
    parser.add_argument("--pictures", action="store_true", help="the picture tasks, not the others")


def chosen_tasks(
    parser: argparse.ArgumentParser, args: argparse.Namespace, default_halves: Sequence[Half]
) -> list[Task]:
    """The tasks that the flags choose. In ``--only``, a task's name wins over a family's."""
    halves = args.half or default_halves
    tasks = [task for task in TASKS.values() if task.half in halves and task.wing in args.wing]
    tasks = [task for task in tasks if task.pictures == getattr(args, "pictures", False)]
    if args.only is None:
        return tasks
    chosen = {}
    for name in args.only:
        found = [t for t in tasks if t.name == name] or [t for t in tasks if t.family == name]
        if not found:
            parser.error(f"no task or family {name!r} in: {', '.join(halves)}. See docs/atlas.md")
        chosen |= {task.name: task for task in found}
    return list(chosen.values())
