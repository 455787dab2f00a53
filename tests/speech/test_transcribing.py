"""From audio to text, with tiny recognisers."""

import itertools
from itertools import pairwise

import numpy as np
import pytest
import torch
from click.testing import CliRunner

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.cli import main
from lmadapt_torch.speech.attention import monotonic_bounds
from lmadapt_torch.speech.audio import cut_at_pauses
from lmadapt_torch.speech.whisper import Whisper
from lmadapt_torch.speech.whisper_transcription import is_looping
from tests.support.recognisers import RATE, SPECIALS, TOKENS, tones

soundfile = pytest.importorskip("soundfile")
TEXT = "the cat had a bad head"


@pytest.fixture
def transcribe(recognisers):
    def run(audio, recogniser="ctc", device="cpu", **options):
        return lmadapt_torch.transcribe(
            audio, recogniser=recognisers / recogniser, device=device, **options
        )

    return run


def test_any_format_rate_and_channels(transcribe, tmp_path):
    for name, rate in {"a.wav": 8000, "b.flac": 44100, "c.mp3": 48000, "d.ogg": 22050}.items():
        samples = tones(TEXT, rate)
        soundfile.write(tmp_path / name, np.stack([0 * samples, samples], 1), rate)
    found = transcribe(tmp_path)
    assert found.best == dict.fromkeys("abcd", TEXT)
    assert [word.start for word in found.words["b"][:2]] == pytest.approx([0, 0.64], abs=0.03)
    assert transcribe({"x": ((tones(TEXT) * 30000).astype(np.int16), RATE)}).best == {"x": TEXT}


def test_notes_alone_mend_a_name(transcribe, model):
    audio, references = (
        {"x": (tones("the bedeth ache", confusions={8: "d"}), RATE)},
        {"x": "The Bedeth ache."},
    )
    for given in (None, model):
        found = transcribe(audio, model=given, adapt_to=["Bedeth\nAche"], references=references)
        assert (found.first_pass, found.best) == (
            {"x": "the bededh ache"},
            {"x": "the bedeth ache"},
        )
        assert (found.first_pass_wer, found.wer) == (pytest.approx(100 / 3), 0)


def test_a_long_recording_is_cut_at_its_pauses(transcribe, tmp_path):
    sentence = np.append(tones(f"{TEXT} "), np.zeros(RATE // 2, np.float32))
    found = transcribe(
        {"x": (np.tile(sentence, 25), RATE), "y": (sentence, RATE)},
        references={"x": TEXT, "y": TEXT},
        tune={"y": (sentence, RATE)},
    )
    assert found.best == {"x": " ".join([TEXT] * 25), "y": TEXT}
    assert [word.start for word in found.words["x"][::6]] == pytest.approx(
        np.arange(25) * len(sentence) / RATE, abs=0.03
    )
    for format in ("srt", "vtt"):
        found.save(tmp_path / format, format)
    for name in ("a.ctm", "a.jsonl", "a.txt", "a.trn"):
        found.save(tmp_path / name)
    assert {lmadapt_torch.wer(found.best, path).errors for path in tmp_path.iterdir()} == {0}
    with pytest.raises(LmadaptError, match="subtitles are of one recording"):
        found.save(tmp_path / "a.srt")


def test_pieces_are_bounded_and_lose_nothing():
    samples = np.random.default_rng(0).normal(size=50_000).astype(np.float32)
    pieces = list(cut_at_pauses(np.array_split(samples, 37), 1000, 5))
    assert np.array_equal(np.concatenate([piece for _, piece in pieces]), samples)
    assert all(400 < len(piece) <= 5000 and samples[first] == piece[0] for first, piece in pieces)


@pytest.mark.parametrize("recogniser", ["ctc", "whisper"])
def test_bad_files_leave_the_others_transcribed(recognisers, recogniser, tmp_path):
    soundfile.write(tmp_path / "good.wav", tones("a cat"), RATE)
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE), RATE)
    soundfile.write(tmp_path / "undefined.wav", np.full(RATE, np.nan), RATE, "FLOAT")
    (tmp_path / "empty.wav").touch()
    (tmp_path / "broken.mp3").write_text("no sound")

    def run(*arguments):
        flags = ["--recogniser", recognisers / recogniser, "--device", "cpu"]
        return CliRunner().invoke(
            main, ["transcribe", *map(str, [*arguments, *flags])], catch_exceptions=False
        )

    result = run(tmp_path)
    assert result.exit_code == 1
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["good", "silent"]
    for told in (
        "silent.wav is silent",
        "the file is empty",
        "broken.mp3 cannot be read as audio",
        "not numbers",
        "3 recording(s)",
    ):
        assert told in result.stderr
    assert run(tmp_path / "silent.wav").stdout == "\n"
    assert run(tmp_path / "absent.wav").stderr.endswith("no such file or folder.\n")


def test_a_recogniser_of_another_kind(transcribe, tmp_path):
    transformers = pytest.importorskip("transformers")
    transformers.BertConfig().save_pretrained(tmp_path / "bert")
    for name, told in {
        "bert": "neither a CTC recogniser nor Whisper",
        "": "cannot be loaded",
    }.items():
        with pytest.raises(LmadaptError, match=told):
            transcribe({"x": (tones("a"), RATE)}, tmp_path / name)


def test_a_dev_recordings_language_does_not_carry_over(transcribe, monkeypatch):
    known, hear = [], Whisper.hear
    monkeypatch.setattr(
        Whisper,
        "hear",
        lambda self, *given: known.append(len(self._of_recording)) or hear(self, *given),
    )
    audio = {"x": (tones("a cat"), RATE)}
    transcribe(audio, "whisper", tune=audio, references={"x": "a cat"}, adapt_to=["a cat"])
    assert len(known) > 1 and not any(known)


@pytest.mark.parametrize("beam", [1, 3])
def test_whisper_alone_says_what_transformers_has_it_say(transcribe, recognisers, beam):
    transformers = pytest.importorskip("transformers")
    audio = {"x": tones("a cat"), "y": tones("the head")}
    found = transcribe(
        {key: (samples, RATE) for key, samples in audio.items()},
        "whisper",
        language="de",
        beam=beam,
    )
    network = transformers.WhisperForConditionalGeneration.from_pretrained(recognisers / "whisper")
    processor = transformers.WhisperProcessor.from_pretrained(recognisers / "whisper")
    features = processor(
        list(audio.values()), sampling_rate=RATE, return_tensors="pt"
    ).input_features
    specials = list(range(len(TOKENS) + 1, len(TOKENS) + len(SPECIALS)))
    tokens = network.generate(
        features,
        language="de",
        task="transcribe",
        num_beams=beam,
        max_new_tokens=19,
        suppress_tokens=specials,
    )
    assert list(found.best.values()) == [
        " ".join(text.split()) for text in processor.batch_decode(tokens, skip_special_tokens=True)
    ]
    for key, words in found.words.items():
        assert " ".join(word.word for word in words) == found.best[key] != ""
        assert all(0 <= word.start < word.end <= len(audio[key]) / RATE + 0.03 for word in words)


def test_whisper_takes_notes_by_recording_and_can_be_tuned(transcribe, model, monkeypatch):
    audio = dict.fromkeys("xy", (tones("a cat"), RATE))
    options = {"model": model, "doc_notes": {"x": "zoe"}, "references": {"x": "zoe", "y": "zoe"}}
    monkeypatch.setattr("lmadapt_torch.speech.whisper_transcription._LOOP_TRIGRAMS", 99)
    found = transcribe(audio, "whisper", weights={"terms": 300}, **options)
    assert "zoe" in found.best["x"].lower() and found.best["y"] == found.first_pass["y"]
    assert transcribe(audio, "whisper", tune=audio, **options).weights.adapted["terms"] > 0


def test_the_alignment_keeps_the_most_weight():
    weights = torch.rand(20, 3, 5, generator=torch.Generator().manual_seed(0))
    n_tokens, n_frames = torch.arange(20) % 3 + 1, torch.arange(20) % 4 + 2
    for row, bounds, count, length in zip(
        weights, monotonic_bounds(weights, n_tokens, n_frames), n_tokens, n_frames, strict=True
    ):
        ways = [
            [0, *cuts, length]
            for cuts in itertools.combinations_with_replacement(range(length + 1), count - 1)
        ]
        kept = [
            sum(float(row[n, a:b].sum()) for n, (a, b) in enumerate(pairwise(way)))
            for way in [bounds[: count + 1], *ways]
        ]
        assert kept[0] == pytest.approx(max(kept[1:]))


def test_a_loop_gives_way_to_whispers_own_text(transcribe, model, monkeypatch):
    rows = torch.tensor([[1, 2, 3, 4] * 4, list(range(1, 17)), [1, 2, 3, 1, 2, 3] + [0] * 10])
    assert is_looping(rows, 0).tolist() == [True, False, False]
    monkeypatch.setattr(
        "lmadapt_torch.speech.whisper_transcription.is_looping",
        lambda *_: torch.tensor([True, False]),
    )
    audio, references = dict.fromkeys("xy", (tones("a cat"), RATE)), dict.fromkeys("xy", "zoe")
    found = transcribe(
        audio,
        "whisper",
        model=model,
        adapt_to=["zoe"],
        weights={"terms": 300},
        references=references,
    )
    assert found.best["x"] == found.first_pass["x"] != found.best["y"]
