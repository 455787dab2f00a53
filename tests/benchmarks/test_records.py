"""From a benchmark's output to its JSON, and from that to the page."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from benchmarks import harness
from benchmarks.catalogue import NAMES, missing
from benchmarks.harness import PAPER, ROOT, SPEED, against, beside_paper, markdown
from benchmarks.page import filled_page
from benchmarks.plots import draw
from benchmarks.prepare.__main__ import main as prepare
from benchmarks.records import blank_record, blocks_of, load_records, processor_name
from tests.support.texts import topical_documents

PAGE = (ROOT / "docs/results.md").read_text("utf-8")


def benchmarks(*words):
    command = [sys.executable, "-m", "benchmarks", *map(str, words)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_every_benchmark_is_run():
    scripts = (ROOT / "benchmarks").glob("*/[a-z]*.py")
    assert sorted(NAMES) == sorted(p.stem for p in scripts if "def main" in p.read_text())


def test_the_page_shows_what_the_records_hold():
    records = load_records(ROOT / "docs/results")
    assert filled_page(PAGE, records) == PAGE
    assert all(record.commit and record.hardware for record in records.values())


def test_a_run_replaces_its_own_figures_and_no_others(tmp_path):
    speed = markdown(SPEED, [against("a job", 2, "a peer", 6)])
    paper = markdown(PAPER, [beside_paper("a system", "perplexity", None, (100, 80))])
    output = f"\n{speed}\n\nA remark.\n\n{markdown(['own', ''], [[7, '']])}\n\n{paper}\n"
    record = replace(blank_record("lda", "cpu"), commit="abcdef0123", blocks=blocks_of(output))
    record.save(tmp_path)
    assert load_records(tmp_path) == {"lda": record}
    records = load_records(ROOT / "docs/results") | {"lda": record}
    old, new = set(PAGE.splitlines()), set(filled_page(PAGE, records).splitlines())
    link = "[`lda`](results/lda.json)"
    assert {f"| a job | 2 s | a peer: 6 s | 3.00x | {link} |", "A remark.", "| 7 |  |"} < new - old
    assert any(line.startswith(f"| {link} | abcdef0") for line in new)
    assert not any("Penn" in line or "estimation" in line for line in old - new)
    assert draw({"lda": record}, tmp_path) == ["speeds.svg", "papers.svg"]
    assert "3.00x" in (tmp_path / "speeds.svg").read_text("utf-8")
    assert "-20.0" in (tmp_path / "papers.svg").read_text("utf-8")


def test_a_cached_model_goes_when_the_code_or_its_input_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(harness, "ROOT", tmp_path)
    (tmp_path / "lmadapt_torch").mkdir()
    code, corpus = tmp_path / "lmadapt_torch/a.py", tmp_path / "corpus"
    code.touch()
    corpus.touch()
    for path in (code, corpus):
        (folder := harness.cached("model", corpus)).mkdir()
        assert harness.cached("model", corpus).exists()
        path.write_text("changed")
        assert not harness.cached("model", corpus).exists() and not folder.exists()


def test_missing_data_is_named(tmp_path):
    (tmp_path / "reuters").mkdir()
    assert missing("adaptation", tmp_path) == []
    assert missing("arpa_quality", tmp_path) == ["wikitext2", "switchboard"]
    for words, message in [
        ([tmp_path / "absent"], "there is no folder"),
        ([tmp_path, "penn_treebank"], "has no ptb"),
        ([tmp_path, "rankers"], "train.jsonl.xz. `python -m benchmarks.prepare"),
    ]:
        result = benchmarks(*words, "--output", tmp_path / "out")
        assert result.returncode and message in result.stdout + result.stderr
        assert "Traceback" not in result.stderr


@pytest.mark.long
def test_a_corpus_of_ones_own_is_measured_into_a_new_folder(tmp_path):
    (tmp_path / "mine.txt").write_text("\n\n".join(topical_documents(120, seed=0)))
    prepare(["own", str(tmp_path / "mine.txt"), str(tmp_path / "minutes")])
    result = benchmarks(tmp_path / "minutes", "rankers", "--output", tmp_path / "new/out")
    assert result.returncode == 0, result.stderr
    record = json.loads((tmp_path / "new/out/results/rankers.json").read_text())
    header, first, *_ = record["blocks"][0]
    assert header[1] == "minutes" and float(first[1].rstrip("%")) < 0
    assert "cores of" in record["hardware"]
    page = (tmp_path / "new/out/results.md").read_text()
    assert first[1] in page and "reuters" not in page


@pytest.mark.parametrize(
    "flags, name",
    [
        ("sse2 avx avx2 avx512f avx_vnni avx512_vnni", "Chip 9 with AVX-512 VNNI"),
        ("sse2 avx avx2", "Chip 9 with AVX2"),
        ("sse2 avx", "Chip 9"),
    ],
)
def test_a_processor_is_named_with_its_widest_instructions(flags, name):
    assert processor_name(f"model name\t: Chip 9\nflags\t\t: {flags}\n") == name
