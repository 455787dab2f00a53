"""What `transcribe` shows of the changes that the notes made."""

import json
from pathlib import Path

import pytest
import soundfile

import lmadapt_torch
from lmadapt_torch.correction.differences import suggestions_from
from lmadapt_torch.correction.language import Language
from lmadapt_torch.correction.safety import Caution, Safety
from lmadapt_torch.correction.with_audio import without_reversals
from lmadapt_torch.recognisers import Recognised
from lmadapt_torch.recognisers.ctc import CtcRecogniser
from lmadapt_torch.recognisers.whisper.recogniser import Whisper
from lmadapt_torch.transcript import Hypothesis
from tests.support.recognisers import RATE, tones
from tests.support.terms import term_index, timed

pytest.importorskip("transformers")
pytestmark = pytest.mark.usefixtures("tones_are_speech")
FIRST = "Well, O Conco moved 13% to click house. Turn to slide 13."
SECOND = "well Okonkwo moved 13 percent to click house"
FINAL = "Well, Okonkwo moved 13% to ClickHouse. Turn to slide 13."


@pytest.fixture
def talk(command, monkeypatch):
    """Runs the command on a recording for which Whisper's two passes are `FIRST` and `SECOND`."""

    def decode(self, outputs, options, fusion):
        text = timed(FIRST if fusion is None else SECOND)
        return [Recognised((Hypothesis(text.text, {"score": -1.0}),), text.words)] * len(outputs)

    monkeypatch.setattr(Whisper, "decode", decode)
    monkeypatch.setattr(Whisper, "decode_both", CtcRecogniser.decode_both)  # one after the other
    soundfile.write("talk.wav", tones("a cat"), RATE)
    Path("terms.csv").write_text("Term,Definition\nOkonkwo,our host\nClickHouse,a <b>store</b>\n")
    return lambda *options: command("talk.wav", "--language", "en", *options, recogniser="whisper")


@pytest.mark.parametrize("flag", ["--adapt-to", "--term-list"])
def test_json_has_the_first_pass_and_each_change(talk, flag):
    found = json.loads(talk(flag, "terms.csv", "--json").stdout)
    assert (found["first_pass"], found["texts"]) == ({"talk": FIRST}, {"talk": FINAL})
    common = {"id": "talk", "source": "terms.csv"}
    assert all(0.5 < each.pop("confidence") <= 1 for each in found["changes"])
    assert found["changes"] == [
        common | {"start": 1, "end": 3, "old": "O Conco", "new": "Okonkwo", "note": "Okonkwo"},
        common
        | {"start": 6, "end": 8, "old": "click house", "new": "ClickHouse", "note": "ClickHouse"},
    ]


def test_without_notes_there_are_none(talk):
    found = json.loads(talk("--json").stdout)
    assert (found["first_pass"], found["changes"]) == (found["texts"], [])


def test_the_summary_the_subtitles_and_the_page(talk):
    summary = talk("--adapt-to", "terms.csv", "-o", "talk.srt", "--report", "page.html").stdout
    assert "2: O Conco → Okonkwo, click house → ClickHouse" in summary
    assert "ClickHouse." in Path("talk.srt").read_text()
    page = Path("page.html").read_text()
    assert "Well, <del>O Conco</del> <ins>Okonkwo</ins> moved 13%" in page
    assert "<b>Okonkwo</b>" in page and "terms.csv" in page


OWN = "It is exothermic, says O Conco, as the Zephyr team has found."
FUSED = "It is endothermic, says Okonkwo, as the Zephyr team has found."


@pytest.fixture
def lesson(talk, monkeypatch):
    monkeypatch.setitem(globals(), "FIRST", OWN)
    monkeypatch.setitem(globals(), "SECOND", FUSED)
    Path("terms.txt").write_text("endothermic\nOkonkwo\n")
    return lambda *options: talk("--adapt-to", "terms.txt", *options)


def test_an_opposite_is_only_suggested(lesson):
    found = json.loads(lesson("--json").stdout)
    assert found["texts"]["talk"] == OWN.replace("O Conco", "Okonkwo")
    (suggestion,) = found["suggestions"]
    assert (suggestion["old"], suggestion["new"]) == ("exothermic", "endothermic")
    assert suggestion.keys() == found["changes"][0].keys()
    assert "suggestions: 1: exothermic → endothermic (" in lesson().stderr
    assert lesson("--notes-strength", "10").stdout == lesson().stdout
    assert lesson("--apply-all").stdout == f"{FUSED}\n"


@pytest.mark.parametrize("output", ["out.txt", "out.srt", "out.vtt", "out.ctm"])
def test_the_table_takes_suggestions_into_the_output_and_changes_out_of_it(lesson, output):
    lesson("-o", output, "--save-changes", "changes.tsv")
    as_saved = lmadapt_torch.correct(output, apply="changes.tsv")
    assert as_saved.contents == [Path(output).read_text()]
    table = Path("changes.tsv").read_text()
    turned = table.replace("\tyes\t", "\t\t").replace("\tno\t", "\tYes\t")
    Path("changes.tsv").write_text(turned)
    (text,) = lmadapt_torch.correct(output, apply="changes.tsv").texts.values()
    assert "endothermic" in text and "O Conco" in text and "Okonkwo" not in text


def test_a_ctc_search_may_not_write_an_opposite():
    index = term_index("endothermic\nOkonkwo")
    own, fused = timed("o conco says exothermic here"), timed("okonkwo says endothermic here")
    revision = without_reversals(own, fused, Safety(index, Language("en")), Caution())
    assert revision.text.text == "okonkwo says exothermic here"
    assert [each[:4] for each in suggestions_from(revision, index)] == [
        (2, 3, "exothermic", "endothermic")
    ]


def test_a_page_is_checked_before_the_work(talk, transcribe):
    for page in ("terms.csv", "talk.txt", "talk.wav/page.html"):
        assert talk("--adapt-to", "terms.csv", "-o", "talk.txt", "--report", page).exit_code == 1
    assert not Path("talk.txt").exists() and Path("terms.csv").read_text().startswith("Term")
