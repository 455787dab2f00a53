"""A command whose `--help` has its options under headings."""

from collections.abc import Mapping
from typing import Any

import click


class CommandWithSections(click.Command):
    def __init__(self, *arguments: Any, sections: Mapping[str, str], **options: Any) -> None:
        """`sections` has the long flags under each heading, between spaces."""
        super().__init__(*arguments, **options)
        self._sections = {heading: names.split() for heading, names in sections.items()}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        records = {max(each.opts, key=len): each.get_help_record(ctx) for each in options}
        sections = {
            heading: [records.pop(name, None) for name in names]
            for heading, names in self._sections.items()
        }
        for heading, listed in (sections | {"Other options": list(records.values())}).items():
            if rows := list(filter(None, listed)):
                with formatter.section(heading):
                    formatter.write_dl(rows)
