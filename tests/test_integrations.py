"""The recipes of docs/integrations.md, each where its peer is installed."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lmadapt_torch
from tests.support.recognisers import LABELS, RATE, tones
from tests.support.speech import spoken

PAGE = (Path(__file__).parents[1] / "docs/integrations.md").read_text("utf-8")
RECIPES = dict(re.findall(r"^## (.*?)\n.*?^```python\n(.*?)```", PAGE, re.M | re.S))
SAID, MISHEARD = "the cat had beth ", {12: "d"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """The model is in lower case, and the scores' labels in upper case."""
    monkeypatch.chdir(tmp_path)
    lmadapt_torch.train(["the cat had a bat\nthe bat had a hat"], config="static", output="general")
    Path("agenda.txt").write_text("Beth\n")
    labels = ["<pad>", *map(str.upper, LABELS[1:])]
    Path("vocab.json").write_text(json.dumps({label: n for n, label in enumerate(labels)}))
    np.save("scores.npy", spoken(SAID.upper(), labels, {12: "D"}))


def run(title):
    exec(RECIPES[title], names := {})
    return names["text"]


@pytest.mark.parametrize("title", ["The transformers pipeline", "Wav2Vec2ProcessorWithLM"])
def test_transformers_takes_the_decoder(title, recognisers):
    if "WithLM" in title:
        pytest.importorskip("pyctcdecode")
    shutil.copytree(recognisers / "ctc", "facebook/wav2vec2-base-960h")  # it comes before the hub
    pytest.importorskip("soundfile").write("talk.wav", tones(SAID, confusions=MISHEARD), RATE)
    assert run(title) == SAID.strip()
    Path("agenda.txt").write_text("Abe\n")
    assert run(title) == "the cat had deth"


@pytest.mark.parametrize(("title", "needs"), [("pyctcdecode", "kenlm"), ("flashlight", "numpy")])
def test_another_decoder_takes_an_export(title, needs):
    pytest.importorskip(title)
    pytest.importorskip(needs)
    assert run(title) == SAID.upper().strip()


def test_kaldi_compiles_an_export():
    pytest.importorskip("kaldilm")
    symbols = ["<eps>", "<UNK>", "the", "cat", "beth", "#0", "<s>", "</s>"]
    Path("words.txt").write_text("".join(f"{name} {n}\n" for n, name in enumerate(symbols)))
    code = RECIPES["Kaldi's G"] + "print(text)"  # a fault there ends the process
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert Path("G.fst").stat().st_size and "\t4\t4\t" in done.stdout
    assert "skipped" not in done.stderr
