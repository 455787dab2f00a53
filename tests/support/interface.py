"""The public interface. `python -m tests.support.interface` prints it."""

import inspect

import click

import lmadapt_torch
from lmadapt_torch.api.stream import Stream
from lmadapt_torch.cli import main
from lmadapt_torch.search import LogitsProcessor, Scorer
from lmadapt_torch.tasks.config import Config
from lmadapt_torch.tasks.decode.live import LiveDecoder

SCORER = ("start", "forward", "score", "advance", "reorder", "finish")


def commands(group=main, prefix=""):
    found = {}
    for name, command in group.commands.items():
        is_group = isinstance(command, click.Group)
        found |= commands(command, f"{name} ") if is_group else {prefix + name: command}
    return found


def calls():
    found = {name: getattr(lmadapt_torch, name) for name in lmadapt_torch.__all__}
    for kind in (
        lmadapt_torch.Model,
        lmadapt_torch.Reranker,
        lmadapt_torch.Transcriber,
        Stream,
        LiveDecoder,
        LogitsProcessor,
        lmadapt_torch.topics.LDA,
    ):
        own = {
            name: getattr(call, "__func__", call) if kind is lmadapt_torch.topics.LDA else call
            for name, call in vars(kind).items()
            if not name.startswith("_")
        }
        found |= {f"{kind.__name__}.{name}": call for name, call in own.items()}
    found |= {f"Scorer.{name}": getattr(Scorer, name) for name in SCORER}
    found["Transcriber"] = lmadapt_torch.Transcriber.__init__
    found["LDA"] = lmadapt_torch.topics.LDA.__init__
    return {name: call for name, call in found.items() if inspect.isfunction(call)}


def interface():
    """Each command's flags, each call's arguments with their places, and the config's keys."""
    names = {
        f"lmadapt {name}": [flag for option in command.params for flag in option.opts]
        for name, command in commands().items()
    }
    for name, call in calls().items():
        arguments = [
            p for p in inspect.signature(call).parameters.values() if p.name not in ("self", "cls")
        ]
        names[name] = [
            f"{p.name}@{place}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.name
            for place, p in enumerate(arguments)
        ]
    for name, section in Config().model_dump().items():
        names[f"config {name}"] = list(section) if isinstance(section, dict) else []
    return names


if __name__ == "__main__":
    for name, parts in interface().items():
        print(f"{name}:", *parts)
