"""Refusing an option that is given twice with different values. click would keep only the last."""

import copy

import click

from lmadapt_torch.errors import LmadaptError


def refuse_repeats(command: click.Command, arguments: list[str]) -> None:
    if isinstance(command, click.Group):
        if arguments and arguments[0] in command.commands:
            refuse_repeats(command.commands[arguments[0]], arguments[1:])
        return
    parameters = list(map(copy.copy, command.params))
    single = []
    for option in parameters:
        if isinstance(option, click.Option) and not (option.multiple or option.is_flag):
            option.multiple = True
            single.append(option)
    twin = click.Command(command.name, params=parameters)
    values = twin.make_parser(click.Context(twin, resilient_parsing=True)).parse_args(
        list(arguments)
    )[0]
    for option in single:
        if len(set(values.get(option.name or "", ()))) > 1:
            raise LmadaptError(f"{option.opts[-1]} takes one value, and is given more than once.")
