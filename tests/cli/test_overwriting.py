"""No command's output may replace one of its inputs."""

import shutil
from pathlib import Path

import click
import pytest

from lmadapt_torch.cli.path_types import LOG_FOLDER, InputPath, OutputPath
from tests.support.interface import commands


@pytest.mark.parametrize(
    "line",
    [
        "export model --adapt-to test.txt -o test.txt",
        "export model --adapt-to test.txt -o a.arpa --new-words ./test.txt",
        "export model --adapt-to notes -o notes/a.txt",
        "export model --adapt-to test.txt -o link.txt",
        "export model --adapt-to test.txt -o hard.txt",
        "export model -o model/model.json",
        "eval model test.txt --report test.txt",
        "mix model train.txt -o train.txt",
        "compile model -o model",
        "decode model notes/a.npy --labels test.txt -o test.txt",
        "decode model notes --labels test.txt --save-weights notes/a.npy",
        "rescore model test.txt -o test.txt",
        "rescore model notes/a.slf --save-lattices notes",
        "rerank apply model test.txt -o test.txt",
        "rerank train test.txt --dev test.txt --start model -o model",
        "convert model test.txt --lexicon train.txt -o train.txt",
    ],
)
def test_an_input_is_refused_as_an_output(run, model_folder, line):
    shutil.copytree(model_folder, "model")
    Path("notes").mkdir()
    for name in ("a.txt", "a.npy", "a.slf"):
        shutil.copy("test.txt", f"notes/{name}")
    Path("link.txt").symlink_to("test.txt")
    Path("hard.txt").hardlink_to("test.txt")
    result = run(line)
    assert result.exit_code == 1 and "the output would replace it" in result.stderr


def test_an_output_may_lie_beside_what_is_read(run, model_folder):
    shutil.copytree(model_folder, "model")
    for _ in range(2):
        assert run("export model -o model/lm.arpa").exit_code == 0
    result = run("export model --adapt-to test.txt -o a.arpa --new-words a.arpa")
    assert "is given for two outputs" in result.stderr


def test_every_path_is_known_as_an_input_or_an_output():
    for name, command in commands().items():
        for parameter in command.params:
            kind = parameter.type
            if isinstance(kind, click.Path) and kind is not LOG_FOLDER:
                assert isinstance(kind, InputPath | OutputPath), (name, parameter.name)
            if "-o" in parameter.opts:
                assert isinstance(kind, OutputPath), name
