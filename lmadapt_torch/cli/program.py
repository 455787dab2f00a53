"""The group of commands, and how it reports notices and errors."""

import atexit
import copy
import gc
import io
import logging
import os
import signal
import sys
from contextlib import suppress
from typing import Any

import click

from lmadapt_torch import __version__
from lmadapt_torch.cli.commands.convert import convert
from lmadapt_torch.cli.commands.correct import correct
from lmadapt_torch.cli.commands.decode import decode
from lmadapt_torch.cli.commands.demo import demo
from lmadapt_torch.cli.commands.describe import domains, retrieve, topics
from lmadapt_torch.cli.commands.models import compile_arpa, export, mix
from lmadapt_torch.cli.commands.rerank import rerank
from lmadapt_torch.cli.commands.rescore import rescore
from lmadapt_torch.cli.commands.score import evaluate, score
from lmadapt_torch.cli.commands.train import train
from lmadapt_torch.cli.commands.transcribe import transcribe
from lmadapt_torch.cli.commands.wer import wer
from lmadapt_torch.cli.path_types import guard_inputs
from lmadapt_torch.errors import (
    OUT_OF_MEMORY,
    LmadaptError,
    escape_controls,
    is_out_of_memory,
    logger,
    reason,
)

_SIGNALLED = 128  # a shell reports this plus the number of the signal that ended a program
_PIPE_CLOSED = 141


def refuse_repeats(command: click.Command, arguments: list[str]) -> None:
    """Refuses an option that is given twice with different values. click would keep the last."""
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


class _Stopped(KeyboardInterrupt):
    """Raised on a signal to stop, so that a command cleans up as it does after Ctrl-C."""

    def __init__(self, number: int) -> None:
        self.number = number


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "notice: " if record.levelno >= logging.WARNING else ""
        from lmadapt_torch.progress import above_bars

        with above_bars():
            click.echo(prefix + escape_controls(record.getMessage()), err=True)


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        refuse_repeats(self, args)
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        handler = _ToStandardError()
        level = logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        if isinstance(sys.stdout, io.TextIOWrapper):  # whatever the locale
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as stop:
            ctx.exit(_SIGNALLED + (stop.number if isinstance(stop, _Stopped) else signal.SIGINT))
        except BrokenPipeError:
            _flush_output()
            ctx.exit(_PIPE_CLOSED)
        except LmadaptError as error:
            cause = str(error)
        except OSError as error:
            _flush_output()
            cause = f"{error.filename or 'the output'}: {reason(error)}."
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            cause = OUT_OF_MEMORY
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
        click.echo(f"error: {escape_controls(cause)}", err=True)
        raise click.exceptions.Exit(1)


def _flush_output() -> None:
    """Flushes standard output. What cannot be written is dropped, with no second complaint."""
    try:
        print(end="", flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    "lmadapt",
    cls=_Program,
    commands=[
        transcribe,
        correct,
        train,
        decode,
        rescore,
        wer,
        export,
        evaluate,
        score,
        mix,
        compile_arpa,
        topics,
        retrieve,
        rerank,
        convert,
        domains,
        demo,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """N-gram language models that adapt to the document in front of them.

    \b
    Example:
      lmadapt transcribe talk.mp3 --adapt-to slides.pdf -o talk.srt
    """


guard_inputs(main)


def _stop(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the program at once
    raise _Stopped(number)


def run() -> None:
    """Runs the program as a process of its own.

    Importing torch makes a great many objects that live until the end. Going through them for
    garbage would cost most of a second, and so would freeing them at exit.
    """
    gc.set_threshold(200_000)
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) == signal.SIG_DFL:  # under nohup, SIGHUP stays ignored
            signal.signal(number, _stop)
    status = 1

    @atexit.register  # It runs last, after the handlers of every library that a command imports.
    def leave() -> None:
        _flush_output()
        os._exit(status)

    try:
        main()
    except SystemExit as end:
        status = int(end.code or 0)
        raise
