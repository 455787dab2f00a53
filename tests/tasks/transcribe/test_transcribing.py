"""From audio to text, with tiny recognisers."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.recognisers.ctc import CtcRecogniser
from lmadapt_torch.recognisers.loading import announce_download
from lmadapt_torch.search import DecodingWeights
from tests.support.recognisers import LABELS, RATE, tones

soundfile = pytest.importorskip("soundfile")
TEXT = "the cat had a bad head"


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
        found = transcribe(audio, model=given, adapt_to=["Bedeth\nache"], references=references)
        assert (found.first_pass, found.best) == (
            {"x": "the bededh ache"},
            {"x": "the Bedeth ache"},
        )
        assert (found.first_pass_wer, found.wer) == (pytest.approx(100 / 3), 0)
        (change,) = found.changes["x"]
        assert (change.old, change.new, change.note) == ("bededh", "Bedeth", "Bedeth")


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


@pytest.mark.parametrize("recogniser", ["ctc", "whisper"])
def test_bad_files_leave_the_others_transcribed(command, recogniser, tmp_path):
    soundfile.write(tmp_path / "good.wav", tones("a cat"), RATE)
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE), RATE)
    soundfile.write(tmp_path / "undefined.wav", np.full(RATE, np.nan), RATE, "FLOAT")
    (tmp_path / "empty.wav").touch()
    (tmp_path / "broken.mp3").write_text("no sound")

    def run(path):
        return command(path, recogniser=recogniser)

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
        "bert": "not Whisper, a CTC recogniser, or",
        "": "cannot be loaded",
    }.items():
        with pytest.raises(LmadaptError, match=told):
            transcribe({"x": (tones("a"), RATE)}, tmp_path / name)


def test_a_ctc_model_writes_nothing_over_noise(transcribe):
    noise = np.random.default_rng(0).normal(size=3 * RATE) / 3
    assert transcribe({"x": (noise, RATE)}).best == {"x": ""}
    assert transcribe({"x": (noise, RATE)}, vad=False).best != {"x": ""}


def test_a_first_pass_serves_all_recordings_of_a_document(transcribe, model):
    sure = (tones("the bedeth ache"), RATE)
    unsure = (tones("the bedeth ache", confusions={8: "d"}), RATE)
    audio = {"a-1": unsure, "b-1": unsure, "a-2": sure, "c-1": sure, "c-2": unsure}
    weights = DecodingWeights(static={}, adapted={"recalled": 5})
    options = {"model": model, "doc_pattern": "^[a-c]", "weights": weights}
    for protocol, mended in {"first-pass": ["a-1", "c-2"], "causal": ["c-2"]}.items():
        for size in (1, 2, 8):
            found = transcribe(audio, protocol=protocol, batch_size=size, **options)
            assert list(found.best) == list(audio)
            right = [name for name in audio if found.best[name] == "the bedeth ache"]
            assert sorted(right) == sorted(["a-2", "c-1", *mended])


def test_a_short_recording_keeps_its_list_and_one_has_no_test(transcribe):
    audio = {"x": (tones("a bed", confusions={4: "t"}), RATE)}
    found = transcribe(audio, references={"x": "a bed"}, count=2)
    assert sorted(found.lists.texts.to_pylist()) == ["a bed", "a bet"]
    assert found.lists.scores.keys() == {"score", "am", "lm"}
    assert "allows no test" in str(found) and "95%" not in str(found)


def test_segments_come_as_they_are_done(recognisers, monkeypatch, tmp_path):
    transcriber = lmadapt_torch.Transcriber(recognisers / "ctc", language="en", batch_size=1)
    encoded = []
    encode = CtcRecogniser.encode
    monkeypatch.setattr(
        CtcRecogniser, "encode", lambda self, clips: encoded.extend(clips) or encode(self, clips)
    )
    sentence = np.append(tones(f"{TEXT} "), np.zeros(RATE // 2, np.float32))
    segments = transcriber.segments({"x": (np.tile(sentence, 25), RATE), "y": tmp_path / "absent"})
    first = next(segments)
    assert len(encoded) == 1 and (first.recording, first.start) == ("x", 0) and 30 < first.end <= 36
    texts = [first.text]
    with pytest.raises(LmadaptError, match="absent: no such file"):
        texts.extend(segment.text for segment in segments)
    assert " ".join(texts) == " ".join([TEXT] * 25)


@pytest.mark.parametrize("recogniser", ["ctc", "whisper"])
def test_threads_get_what_each_would_alone(transcribe, recognisers, model, recogniser):
    transcriber = lmadapt_torch.Transcriber(recognisers / recogniser, model=model, device="cpu")

    def words(text, call=transcriber.transcribe, **options):
        return call({"x": (tones(text), RATE)}, adapt_to=[text], vad=False, **options).words

    def loading_anew(text):
        return words(text, transcribe, recogniser=recogniser, model=model)

    texts = ["a cat", "the bed", "he had tea", "each head", "a cab"]
    alone = list(map(words, texts))
    with ThreadPoolExecutor(5) as pool:
        assert list(pool.map(words, texts)) == alone == list(pool.map(loading_anew, texts))


def test_chinese_characters_get_times_of_their_own(transcribe, recognisers, tmp_path):
    folder = shutil.copytree(recognisers / "ctc", tmp_path / "chinese")
    labels = ["<pad>", *"我们今天学习中是了的"]
    (folder / "vocab.json").write_text(json.dumps({label: n for n, label in enumerate(labels)}))
    (folder / "tokenizer_config.json").unlink()
    model = lmadapt_torch.train(["我们今天学习中"], config="static", set={"tokenizer": "chars"})
    audio = {"x": (tones("|abc"), RATE), "y": (tones("dehdeh"), RATE)}
    found = transcribe(audio, folder, model=model)
    assert [(word.word, word.start) for word in found.words["x"]] == [
        (character, pytest.approx(0.16 * n, abs=0.03)) for n, character in enumerate("我们今天")
    ]
    assert found.best == {"x": "我们今天", "y": "学习中学习中"}


def test_a_model_with_an_adapter_for_each_language(transcribe, recognisers, tmp_path, caplog):
    """As MMS has. Here French has a and e exchanged in its labels, and b and c in its head."""
    transformers = pytest.importorskip("transformers")
    from safetensors.torch import save_file

    folder = shutil.copytree(recognisers / "ctc", tmp_path / "mms")
    network = transformers.Wav2Vec2ForCTC.from_pretrained(folder, adapter_attn_dim=2)
    network.save_pretrained(folder)
    head = {name: each.detach() for name, each in network._get_adapters().items()}
    exchanged = torch.tensor([0, 1, 2, 4, 3, *range(5, len(LABELS))])
    save_file(
        {name: each[exchanged] for name, each in head.items()}, folder / "adapter.fra.safetensors"
    )
    english = {label: n for n, label in enumerate(LABELS)}
    vocabularies = {"eng": english, "fra": english | {"a": english["e"], "e": english["a"]}}
    (folder / "vocab.json").write_text(json.dumps(vocabularies))
    transformers.Wav2Vec2CTCTokenizer(
        folder / "vocab.json", bos_token=None, eos_token=None, unk_token="<pad>", target_lang="eng"
    ).save_pretrained(folder)
    audio = {"x": (tones("cat"), RATE)}
    assert transcribe(audio, folder).best == {"x": "cat"} and "Give --language" in caplog.text
    for code in ("fr", "fra"):
        assert transcribe(audio, folder, language=code).best == {"x": "bet"}
    with pytest.raises(LmadaptError, match="has no language 'de'"):
        transcribe(audio, folder, language="de")


def test_a_download_is_announced_with_its_size(monkeypatch, caplog):
    hub = pytest.importorskip("huggingface_hub")
    caplog.set_level("INFO", "lmadapt_torch")
    monkeypatch.setattr(hub.constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(
        hub, "get_hf_file_metadata", lambda url: SimpleNamespace(size=1_234_000_000)
    )
    for cached in ("a path", None):
        monkeypatch.setattr(hub, "try_to_load_from_cache", lambda *_, found=cached: found)
        announce_download("some/model")
    (message,) = caplog.messages
    assert message.startswith("downloading some/model (1,234 MB)")


def test_the_help_begins_with_what_a_lecturer_needs(command):
    first = command("--help").stdout.partition("Main options:\n")[2].partition("\n\n")[0]
    flags = [line.split()[0] for line in first.splitlines() if line.startswith("  -")]
    assert flags == [
        "--adapt-to",
        "--archive",
        "-o,",
        "--output-format",
        "--language",
        "--report",
        "--resume",
        "-h,",
    ]
    assert "Other options" not in command("--help").stdout
