"""What `transcribe` shows of the changes that the notes made."""

import json
from pathlib import Path

import pytest
import soundfile

from lmadapt_torch.speech.recognisers import Recognised
from lmadapt_torch.speech.recognisers.ctc import CtcRecogniser
from lmadapt_torch.speech.recognisers.whisper import Whisper
from lmadapt_torch.transcript import Hypothesis
from tests.support.recognisers import RATE, tones
from tests.support.terms import timed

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


def test_a_page_is_checked_before_the_work(talk, transcribe):
    for page in ("terms.csv", "talk.txt", "talk.wav/page.html"):
        assert talk("--adapt-to", "terms.csv", "-o", "talk.txt", "--report", page).exit_code == 1
    assert not Path("talk.txt").exists() and Path("terms.csv").read_text().startswith("Term")
