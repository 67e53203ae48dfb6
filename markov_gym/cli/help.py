"""Plain ``--help`` text with the flags in groups. Typer groups them only when it draws boxes."""

from collections import defaultdict
from typing import Any

from typer import Option
from typer.core import TyperCommand


def flag(group: str, text: str, *spellings: str, **settings: Any) -> Any:
    """An option that ``--help`` lists under the heading ``group``."""
    return Option(*spellings, help=text, rich_help_panel=group, **settings)


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups = defaultdict(list)
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is not None:
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                groups[getattr(parameter, "rich_help_panel", None) or usual].append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)
