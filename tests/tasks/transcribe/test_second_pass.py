"""Transcribing with notes that a first pass has found: in an archive, or in itself."""

import pytest

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.recognisers import Recognised
from lmadapt_torch.recognisers.whisper.recogniser import Whisper
from lmadapt_torch.tasks.transcribe.second_pass import own_names
from lmadapt_torch.text import Documents
from lmadapt_torch.transcript import Hypothesis, Segment
from tests.support.recognisers import RATE, tones
from tests.support.terms import timed

pytest.importorskip("transformers")
pytestmark = pytest.mark.usefixtures("tones_are_speech")
AUDIO = {"x": (tones("a cat"), RATE)}


@pytest.fixture
def whisper(transcribe, monkeypatch):
    """Transcribes with the given texts as Whisper's two passes. Also gives the calls made to it."""

    def run(first, second, **options):
        calls = []
        encode = Whisper.encode

        def decode(self, outputs, options, fusion):
            calls.append("first" if fusion is None else "second")
            assert all(each.clip.samples.any() for each in outputs)
            text = timed(first if fusion is None else second)
            return [Recognised((Hypothesis(text.text, {"score": -1.0}),), text.words)] * len(
                outputs
            )

        monkeypatch.setattr(Whisper, "decode", decode)
        monkeypatch.setattr(
            Whisper, "encode", lambda *given: calls.append("encode") or encode(*given)
        )
        return transcribe(AUDIO, "whisper", language="en", **options), calls

    return run


def test_whisper_retrieves_by_its_first_pass_and_encodes_once(whisper):
    first = "The telemetry dashboards, said O Conco."
    archive = ["Wisteria and clematis.", "Okonkwo runs the telemetry dashboards."]
    found, calls = whisper(first, "the telemetry dashboards said Okonkwo", archive=archive)
    assert found.best == {"x": "The telemetry dashboards, said Okonkwo."}
    assert calls == ["encode", "first", "second"]
    assert [each["doc"] for each in found.as_dict()["retrieved"]["x"]] == ["1"]


def test_where_nothing_fits_there_is_no_second_pass(whisper):
    found, calls = whisper("The telemetry dashboards.", "", archive=["Wisteria and clematis."])
    assert (found.best, found.retrieved) == (found.first_pass, {"x": []})
    assert calls == ["encode", "first"]


def test_a_name_is_spelled_one_way(whisper):
    first = "Ask Angourakis. Then Angourakis and I met, and Angurakis left."
    right = first.replace("Angurakis", "Angourakis")
    assert whisper(first, right)[0].best == {"x": first}
    assert whisper(first, right, protocol="first-pass")[0].best == {"x": right}


def test_which_spelling_is_kept():
    def names(*texts, notes=""):
        segments = [Segment("x", 0, 1, text, timed(text, sure).words) for text, sure in texts]
        given = [Documents.of_lines(string_array([notes]), "the notes")]
        found = own_names(segments, string_array(["x"] * len(texts)), "en", given).documents
        return [] if found is None else sorted(found.lines.to_pylist())

    assert names(("the Karif crop", 0.4), ("the Kharif crop", 0.9)) == ["Kharif"]
    assert names(("Karif and Karif", 0.6), ("the Kharif crop", 0.9)) == ["Karif"]
    assert names(("Karif and Karrif", 0.6), notes="the Kharif crop") == []
    assert names(("Harappa Harappan Harappa Harappan", 0.9)) == []
    assert names(("Monday and Sunday, Okonkwo and Okonkwo", 0.9)) == []


@pytest.mark.parametrize("with_model", [False, True])
def test_a_ctc_recogniser_and_resuming(transcribe, model, with_model, tmp_path):
    audio = {"x": (tones("the cabbed bedeth ache", confusions={15: "d"}), RATE)}
    options = {
        "archive": ["the cabbed Bedeth ache", "a dog"],
        "model": model if with_model else None,
    }
    for resume in (False, True):
        found = transcribe(audio, output=tmp_path / f"{resume}.txt", resume=resume, **options)
        assert found.first_pass == {"x": "the cabbed bededh ache"}
        assert found.best["x"].lower() == "the cabbed bedeth ache"
        assert found.retrieved["x"][0].doc == "0"


@pytest.mark.parametrize("recogniser", ["ctc", "whisper"])
def test_a_silent_recording_retrieves_nothing(transcribe, recogniser):
    audio = {"x": (0 * AUDIO["x"][0], RATE)}
    found = transcribe(audio, recogniser, archive=["a cat"], protocol="first-pass")
    assert (found.best, found.retrieved) == ({"x": ""}, {"x": []})
