"""The table and the page in which a user chooses among changes, and the files that stay safe."""

import csv
import html
import json
import re
import shutil
import subprocess
import sys
from base64 import b64encode
from hashlib import sha256
from pathlib import Path

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError

pytest.importorskip("jellyfish")

HEARD = "Ramesh Krishnan has opened graph ana.\n"
CORRECT = "correct talk.txt --adapt-to terms.txt"


@pytest.fixture(autouse=True)
def files(run):
    Path("terms.txt").write_text("Rajesh Krishnan\nGrafana\n")
    Path("talk.txt").write_text(HEARD)


def applied(table, transcripts="talk.txt", **options):
    return lmadapt_torch.correct(transcripts, apply=table, **options).contents


def test_the_table_says_which_rows_are_applied(run):
    found = json.loads(run(f"{CORRECT} --save-changes c.tsv --json").stdout)
    assert [len(found[key]) for key in ("changes", "suggestions")] == [1, 1]
    table = Path("c.tsv").read_text()
    rows = list(csv.DictReader(table.splitlines(), delimiter="\t"))
    assert [(row["apply"], row["new"]) for row in rows] == [("no", "Rajesh"), ("yes", "Grafana")]
    assert applied("c.tsv") == [run(CORRECT).stdout]
    assert applied("c.tsv", apply_all=True) == [run(f"{CORRECT} --apply-all").stdout]
    Path("c.tsv").write_text(table.replace("\tno\t", "\tmaybe\t"))
    with pytest.raises(LmadaptError, match="line 2: expected yes or no"):
        applied("c.tsv")


def test_a_table_of_the_last_release_is_applied_whole():
    header = "id\tplace\ttime\told\tnew\tcontext\tnote\n"
    Path("c.tsv").write_text(f"{header}talk\t0\t\tRamesh\tRajesh\t…\t\n#talk\t27\t\tgraph\tx\t\t\n")
    assert applied("c.tsv") == [HEARD.replace("Ramesh", "Rajesh")]


def test_only_a_table_that_nobody_has_edited_is_replaced(run):
    def save(**options):
        lmadapt_torch.correct("talk.txt", adapt_to="terms.txt", save_changes="c.csv", **options)

    save()
    save(apply_all=True)
    table = Path("c.csv").read_text()
    for edited in (table.replace(",yes,", ",no,", 1), table[: table.rindex("talk,")], "my notes"):
        Path("c.csv").write_text(edited)
        with pytest.raises(LmadaptError, match="has been edited"):
            save(output="out.txt")
        assert Path("c.csv").read_text() == edited and not Path("out.txt").exists()


@pytest.mark.parametrize(("name", "saved"), [("#12 standup", None), ("0042", "42"), ("=a", None)])
def test_a_table_that_a_spreadsheet_has_saved(name, saved):
    texts = {name: HEARD, "other": HEARD}
    result = lmadapt_torch.correct(texts, adapt_to="terms.txt", save_changes="c.csv")
    header, rows = Path("c.csv").read_text().split("\n", 1)
    Path("c.csv").write_text(f"sep=,\n{header.title()}\n{rows.replace(name, saved or name)}")
    assert applied("c.csv", texts) == result.contents != [HEARD, HEARD]


def test_text_stays_text(run):
    terms = {"=1+1": "Ramesh", "<i>a</i>": "opened", "A-->B": "graph ana", "SEPT2": "Krishnan"}
    Path("terms.txt").write_text("".join(f"{a} (sounds like: {b})\n" for a, b in terms.items()))
    Path("talk.srt").write_text(f"1\n00:00:01,000 --> 00:00:02,000\n{HEARD}")
    run("correct talk.srt --adapt-to terms.txt --save-changes c.csv -o out.srt")
    assert Path("out.srt").read_text().endswith("\n=1+1 SEPT2 has ‹i›a‹/i› A→B.\n")
    rows = list(csv.reader(Path("c.csv").read_text().splitlines()))
    assert not [cell for row in rows for cell in row if re.match("[=+@-]|SEPT2$", cell)]
    assert applied("c.csv", "talk.srt") == [Path("out.srt").read_text()]


@pytest.mark.parametrize("by", ["python", "node"])
def test_the_page_saves_the_table_of_what_is_ticked(run, by):
    run(f"{CORRECT} --report page.html")
    page = Path("page.html").read_text()
    (script,) = re.findall(r"(?s)<script>(.*)</script>", page)
    assert f"script-src 'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'" in page
    header = re.search(r'data-header="([^"]*)"', page)[1]
    boxes = [
        {"dataset": {"before": html.unescape(a), "after": html.unescape(b)}, "checked": not ticked}
        for a, b, ticked in re.findall(
            r'data-before="([^"]*)" data-after="([^"]*)"( checked)?', page
        )
    ]
    if by == "python":
        lines = [
            f"{box['dataset']['before']}\t{box['checked']}\t{box['dataset']['after']}"
            for box in boxes
        ]
        table = "\n".join([header, *lines])
    elif shutil.which("node"):
        browser = f"""
            const document = {{
              getElementById: () => ({{
                dataset: {json.dumps({"header": header})},
                addEventListener: (_, click) => setTimeout(click),
              }}),
              querySelectorAll: () => {json.dumps(boxes)},
              createElement: () => ({{ click() {{}} }}),
            }};
            URL.createObjectURL = (blob) => blob.text().then(console.log);"""
        table = subprocess.check_output(["node", "-e", browser + script], encoding="utf-8")
    else:
        pytest.skip("needs node")
    Path("c.tsv").write_text(table)
    assert applied("c.tsv") == [HEARD.replace("Ramesh", "Rajesh")]


def test_the_page_lists_every_change():
    text = "We use click house.\n" * 5100
    lmadapt_torch.correct([text], adapt_to=["ClickHouse"], report="page.html")
    assert Path("page.html").read_text().count("<input") == 5100


def test_an_unreadable_file_stops_no_other(run):
    Path("in").mkdir()
    Path("in/a.srt").write_text("no cues")
    shutil.copy("talk.txt", "in/b.txt")
    result = run("correct in --adapt-to terms.txt -o out/")
    assert result.exit_code == 1 and "a.srt" in result.stderr
    assert [path.name for path in Path("out").iterdir()] == ["b.txt"]


def test_redirected_input_is_not_replaced_and_an_output_keeps_its_mode(monkeypatch):
    with Path("talk.txt").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        with pytest.raises(LmadaptError, match="is an input"):
            lmadapt_torch.correct("-", adapt_to="terms.txt", output="talk.txt")
    Path("out.txt").touch(0o600)
    lmadapt_torch.correct("talk.txt", adapt_to="terms.txt", output="out.txt")
    assert Path("out.txt").stat().st_mode & 0o777 == 0o600 and Path("out.txt").read_text()
