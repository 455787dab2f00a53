"""whisper-tiny and Silero VAD, on speech from espeak-ng. These skip without the two."""

import shutil
import subprocess

import numpy as np
import pytest
import torch

import lmadapt_torch
from lmadapt_torch.recognisers import SearchOptions
from lmadapt_torch.recognisers.audio.clips import clips_of
from lmadapt_torch.tensors.device import has_avx
from lmadapt_torch.tensors.int8 import has_int8
from lmadapt_torch.transcript.cues import cues_of

soundfile = pytest.importorskip("soundfile")
pytestmark = pytest.mark.long
RATE = 22_050  # espeak-ng's


@pytest.fixture(scope="module")
def transcriber():
    if not shutil.which("espeak-ng"):
        pytest.skip("needs espeak-ng")
    try:
        return lmadapt_torch.Transcriber("openai/whisper-tiny", device="cpu")
    except lmadapt_torch.LmadaptError as error:
        pytest.skip(str(error))


@pytest.fixture
def say(tmp_path):
    def speech(text, voice="en-us"):
        path = tmp_path / "said.wav"
        subprocess.run(["espeak-ng", "-v", voice, "-s", "140", "-w", path, text], check=True)
        return soundfile.read(path)[0]

    return speech


def noise(seconds, level=0.002):
    white = np.random.default_rng(0).normal(size=seconds * RATE)
    return level * np.convolve(white, np.ones(9) / 3, "same")


def test_noise_has_no_words_and_no_say_in_the_language(transcriber, say):
    german = say("Guten Abend. Wir fahren morgen mit dem Zug nach Berlin und bleiben dort.", "de")
    audio = {"room": noise(10), "fan": noise(10, 0.1), "late": np.append(noise(35), german)}
    found = transcriber.transcribe({name: (samples, RATE) for name, samples in audio.items()})
    assert (found.best["room"], found.best["fan"], found.languages["late"]) == ("", "", "de")
    assert found.words["late"][0].start == pytest.approx(35, abs=0.3)


@pytest.mark.parametrize("level", [1, 0.01])
def test_words_and_cues_stay_with_their_speech(transcriber, say, level):
    first = say("Good evening, and thank you all for coming.")
    second = say("Tomorrow we will walk to the top of the mountain.")
    samples = np.concatenate([noise(5, 0), first, noise(9, 0), level * second, noise(4, 0)])
    found = transcriber.transcribe({"x": (samples, RATE)})
    first_end = 5 + len(first) / RATE
    spans = [(5, first_end), (first_end + 9, first_end + 9 + len(second) / RATE)]
    for cue, (start, end) in zip(cues_of(found.segments["x"]), spans, strict=True):
        assert cue.start == pytest.approx(start, abs=0.3) and cue.end == pytest.approx(end, abs=0.6)
    for word in found.words["x"]:
        assert any(start - 0.1 < word.start < word.end < end for start, end in spans), word


def test_chinese_is_prompted_in_the_script_that_is_asked_for(transcriber):
    whisper = transcriber._engine.recogniser
    for language, word in {
        "zh": "录音",
        "Chinese": "录音",
        "zh-TW": "錄音",
        "zh_Hant": "錄音",
    }.items():
        prompt = whisper.specials.prompt(whisper.language_code(language))
        earlier, _, rest = whisper.tokenizer.decode(prompt).partition("<|startoftranscript|>")
        assert word in earlier and rest.startswith("<|zh|>")
    assert len(whisper.specials.prompt("ja")) == 4
    # The earlier text must not hide that nothing is said.
    (output,) = whisper.encode(
        list(clips_of([noise(5).astype("f")], 30, vad=False, speech_only=True))
    )
    assert whisper.search([output], SearchOptions("zh", 1), [[]])[0][0].no_speech_probability > 0.3


def test_listed_terms_come_out_as_written_and_the_rest_stands(transcriber, say):
    speech = say(
        "We keep the data in click house. Then we test it with pie torch on Windows eleven."
    )
    found = transcriber.transcribe(
        {"x": (speech, RATE)}, language="en", adapt_to=["ClickHouse\nPyTorch\nWindows 11\nOkonkwo"]
    )
    text = found.best["x"]
    assert all(term in text for term in ("ClickHouse", "PyTorch", "Windows 11"))
    for change in found.changes["x"]:
        text = text.replace(change.new, change.old)
    assert text == found.first_pass["x"] != found.best["x"]


def test_whispers_own_scores_depend_on_neither_the_batch_nor_the_notes(transcriber, say):
    texts = [
        "Good evening, and thank you all for coming to hear about the Okonkwo expedition.",
        "Tomorrow we will walk to the top of the mountain, and then down to the lake.",
        "The dashboards are in Grafana, and the numbers come from three different machines.",
    ]
    audio = {text: (say(f"{text} {texts[number - 1]}"), RATE) for number, text in enumerate(texts)}

    def scores(audio, **options):
        found = transcriber.transcribe(audio, language="en", **options)
        return [each.hypotheses[0].scores for own in found.segments.values() for each in own]

    if not (has_avx(torch.device("cpu")) and has_int8()):
        pytest.skip("in float32, the last bits may differ")
    alone = [scores({name: each})[0] for name, each in audio.items()]
    assert scores(audio, adapt_to=["Okonkwo", "Grafana", "Mountjoy", "Eveline"]) == alone
