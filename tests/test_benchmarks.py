from pathlib import Path

from benchmarks.harness import PAPER, SPEED, against, beside_paper, markdown
from benchmarks.page import NAMES, recorded, summary_rows
from benchmarks.plots import draw

ROOT = Path(__file__).parents[1]


def output(seconds):
    speed = markdown(SPEED, [against("a job", seconds, "a peer", 6)])
    paper = markdown(PAPER, [beside_paper("a system", "perplexity", None, (100, 80))])
    return f"\n{speed}\n\n{markdown(['own'], [[seconds]])}\n\n{paper}\n"


def test_every_benchmark_is_run():
    scripts = (ROOT / "benchmarks").glob("*/[a-z]*.py")
    assert sorted(NAMES) == sorted(p.stem for p in scripts if "def main" in p.read_text())


def test_a_run_replaces_its_own_figures_and_no_others(tmp_path):
    page = (ROOT / "docs/results.md").read_text("utf-8")
    for name in NAMES:
        page = recorded(page, name, output(1), "a machine")
    again = recorded(page, "lda", output(2), "another")
    changed = [
        row for row in summary_rows(again, "speeds") if row not in summary_rows(page, "speeds")
    ]
    assert changed == [["a job", "2 s", "a peer: 6 s", "3.00x", "`lda`"]]
    assert (summary_rows(again, "lda"), summary_rows(again, "ranks")) == ([["2"]], [["1"]])
    assert recorded(again, "lda", output(1), "a machine") == page
    assert summary_rows(page, "hardware") == [["a machine", "all"]]
    assert summary_rows(again, "hardware")[1] == ["another", "`lda`"]
    draw(again, tmp_path)
    assert "3.00x" in (tmp_path / "speeds.svg").read_text("utf-8")
    assert "-20.0" in (tmp_path / "papers.svg").read_text("utf-8")
