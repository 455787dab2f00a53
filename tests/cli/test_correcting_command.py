import json
from pathlib import Path

import pytest

pytest.importorskip("jellyfish")

NOTES = (
    "We keep the logs in ClickHouse, and show them in Grafana. Ask Håkon Marchetti about both.\n"
)
SRT = (
    b"1\r\n00:00:01,000 --> 00:00:03,000\r\nANA: Where do we click?\r\n\r\n"
    b"2\r\n00:01:03,000 --> 00:01:05,000\r\n<i>We keep the logs in click house,</i>\r\n"
    b"and show them in graph ana.\r\n"
)
FIXED = SRT.replace(b"click house", b"ClickHouse").replace(b"graph ana", b"Grafana")
CORRECT = "correct talk.srt --adapt-to notes.txt"


@pytest.fixture(autouse=True)
def files(run):
    Path("notes.txt").write_text(NOTES, "utf-8")
    Path("talk.srt").write_bytes(SRT)


def test_the_same_form_comes_back(run):
    result = run(CORRECT)
    assert result.stdout_bytes == FIXED
    assert "changes: 2: click house → ClickHouse, graph ana → Grafana" in result.stderr
    result = run(f"{CORRECT} -o out.srt --report page.html --json")
    assert Path("out.srt").read_bytes() == FIXED
    change = json.loads(result.stdout)["changes"][1]
    assert (change["id"], change["start"], change["source"]) == ("talk", 63, "notes.txt")
    page = Path("page.html").read_text("utf-8")
    assert "<del>graph ana</del> <ins>Grafana</ins>" in page and "1:03" in page


def test_a_folder_comes_back_as_a_folder(run):
    Path("in/week1").mkdir(parents=True)
    Path("in/week1/a.srt").write_bytes(SRT)
    Path("in/empty.vtt").touch()
    assert "need a folder to go to" in run("correct in --adapt-to notes.txt").stderr
    result = run("correct in --adapt-to notes.txt -o out/")
    assert "empty.vtt has no words" in result.stderr
    assert Path("out/week1/a.srt").read_bytes() == FIXED
    assert Path("out/empty.vtt").read_bytes() == b""
    assert "the output would replace it" in run("correct in --adapt-to notes.txt -o in").stderr


@pytest.mark.parametrize("name", ["changes.tsv", "changes.csv"])
def test_changes_can_be_struck_or_reworded(run, name):
    assert run(f"{CORRECT} --save-changes {name}").exit_code == 0
    header, first, second = Path(name).read_text("utf-8").splitlines()
    assert run(f"correct talk.srt --apply {name}").stdout_bytes == FIXED
    Path(name).write_text(
        f"{header}\r\n#{first}\r\n{second.replace('Grafana', 'Kibana')}\r\n", "utf-16"
    )
    applied = run(f"correct talk.srt --apply {name}")
    assert applied.stdout_bytes == SRT.replace(b"graph ana", b"Kibana")
    Path(name).write_text(header)
    assert run(f"correct talk.srt --apply {name}").stdout_bytes == SRT


def test_a_letter_that_the_encoding_lacks_is_not_written(run):
    text = "Спросите Hakon Marchetti. We will ask him about the logs and all of the other things."
    Path("talk.txt").write_bytes(text.encode("cp1251"))
    result = run("correct talk.txt --adapt-to notes.txt --encoding cp1251 --notes-strength 9")
    assert result.stdout_bytes == text.encode("cp1251")
    assert "cannot write 'Håkon" in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("correct talk.srt", "there are no notes to correct by"),
        (f"{CORRECT} -o talk.srt", "the output would replace it"),
        (f"{CORRECT} -o out.vtt", "in the form that it came in"),
        (f"{CORRECT} --language klingon", "no code of a language"),
        (f"{CORRECT} --tune talk.srt", "Give --tune-references"),
        (f"{CORRECT} --notes-strength 0", "must be above 0"),
        ("correct talk.srt --apply notes.txt", "no list that --save-changes wrote"),
    ],
)
def test_mistakes_are_named(run, line, message):
    result = run(line)
    assert result.exit_code == 1 and message in result.stderr
    assert Path("talk.srt").read_bytes() == SRT
