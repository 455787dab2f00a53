import subprocess
import sys

import pytest
import torch

from benchmarks.harness import ROOT
from benchmarks.records import load_records
from benchmarks.scale.corpus import write_corpus


def test_the_corpus_has_its_size_and_is_the_same_for_a_seed(tmp_path):
    texts = []
    for seed in (0, 0, 1):
        count = write_corpus(tmp_path / "text", 20_000, seed, torch.device("cpu"))
        texts.append((tmp_path / "text").read_text())
        assert len(texts[-1].split()) == count == pytest.approx(20_000, rel=0.05)
    assert texts[0] == texts[1] != texts[2]
    assert texts[0].count("\n\n") == 10 and " \n" not in texts[0]


@pytest.mark.long
def test_a_small_run_times_every_job(tmp_path):
    flags = ["--scale", "--words", "40K", "--mixture-words", "0.06M", "--output", tmp_path]
    subprocess.run([sys.executable, "-m", "benchmarks", *flags], cwd=ROOT, check=True)
    header, *rows = load_records(tmp_path / "results")["scale"].tables()[0]
    assert header[0] == "whole command" and len(rows) == 6
    assert all(float(row[1].removesuffix(" s")) > 0 for row in rows)
