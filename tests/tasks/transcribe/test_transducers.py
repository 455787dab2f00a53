"""RNN-T and TDT, with tiny models of random weights; and Parakeet itself."""

import copy
import math
import shutil
import subprocess

import numpy as np
import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.recognisers import SearchOptions, load_recogniser
from lmadapt_torch.recognisers.audio.clips import clips_of
from lmadapt_torch.recognisers.transducer import recogniser as transducers
from lmadapt_torch.recognisers.transducer.beam_search import FusedSearches, TransducerSearch
from lmadapt_torch.recognisers.transducer.encoder import streamline
from lmadapt_torch.recognisers.transducer.hesitations import without_hesitations
from lmadapt_torch.search.generation import tokenizer_labels
from lmadapt_torch.transcript import TimedToken, TimedWord
from tests.support.recognisers import PIECES, RATE, save_parakeet
from tests.support.simulated_device import Graph, simulated_device

transformers = pytest.importorskip("transformers")
if not hasattr(transformers, "ParakeetForTDT"):
    pytest.skip("needs a transformers with transducers", allow_module_level=True)
CPU = torch.device("cpu")
NOISE = np.random.default_rng(0).normal(0, 0.1, 2 * RATE).astype(np.float32)
AUDIO = {
    str(n): (NOISE[n * 999 :][:size], RATE)
    for n, size in enumerate([24000, 12000, 5000, 20000, 15000])
}


@pytest.fixture(scope="module", params=["TDT", "RNNT"])
def folder(request, recognisers, tmp_path_factory):
    return save_parakeet(tmp_path_factory.mktemp(request.param), request.param)


def clips():
    return [next(clips_of([each], 9, vad=False, speech_only=False)) for each, _ in AUDIO.values()]


def network_of(folder):
    kind = transformers.AutoConfig.from_pretrained(folder).architectures[0]
    return getattr(transformers, kind).from_pretrained(folder).eval().requires_grad_(False)


def test_greedy_search_gives_the_texts_of_generate(folder):
    ours = load_recogniser(folder, CPU, precision="float32")
    found = ours.decode(ours.encode(clips()), SearchOptions("en", 1, verbatim=True), None)
    extractor = transformers.AutoFeatureExtractor.from_pretrained(folder)
    spellings = tokenizer_labels(ours.tokenizer).spellings
    for clip, result in zip(clips(), found, strict=True):
        inputs = extractor(clip.samples, sampling_rate=RATE, return_tensors="pt")
        tokens = network_of(folder).generate(**inputs, max_length=500).sequences[0].tolist()
        text = b"".join(spellings[token] for token in tokens).decode()
        assert result.text == " ".join(text.split()) * any(map(str.isalnum, text))
        assert all(0 <= word.start < word.end <= clip.seconds + 0.02 for word in result.words)
    assert sum(len(each.words) for each in found) > 5


def slow_search(network, encoded, beam, bonus):
    """The same search, over dicts. `bonus(labels, is_whole)` is the scorer's sum."""
    config = network.config
    blank, durations = config.blank_token_id, getattr(config, "durations", None) or [0]
    beams = {((), 0): (0.0, 0)}  # by the labels and the frame: the total, and the symbols there
    while behind := [frame for _, frame in beams if frame < len(encoded)]:
        offers = []
        for (labels, frame), (total, n_symbols) in beams.items():
            if frame != min(behind):
                offers.append((total, labels, frame, n_symbols))
                continue
            predicted = network.decoder(torch.tensor([[blank, *labels]]))[0, -1]
            logits = network.joint(predicted, encoded[frame])
            scores = logits[: blank + 1].log_softmax(0).tolist()
            timings = logits[blank + 1 :].log_softmax(0).tolist() or [0]
            for label, score in enumerate(scores):
                if score < max(scores) - 12 * (label != blank):
                    continue
                longer = labels if label == blank else (*labels, label)
                count = n_symbols + (label != blank)
                must_move = label == blank or count >= config.max_symbols_per_step
                for timing, duration in sorted(zip(timings, durations, strict=True))[-2:]:
                    gain = score + timing + bonus(longer, False) - bonus(labels, False)
                    move = max(duration, must_move)
                    later = min(frame + move, len(encoded))
                    offers.append((total + gain, longer, later, 0 if move else count))
        merged = {}
        for total, labels, frame, n_symbols in sorted(offers, reverse=True)[: 2 * beam]:
            before, n_symbols = merged.get((labels, frame), (-math.inf, n_symbols))
            merged[labels, frame] = np.logaddexp(before, total), n_symbols
        beams = dict(sorted(merged.items(), key=lambda each: -each[1][0])[:beam])
    return max(beams, key=lambda key: beams[key][0] + bonus(key[0], True) - bonus(key[0], False))[0]


def test_the_beam_finds_what_a_search_over_dicts_does(folder, model):
    ours = load_recogniser(folder, CPU, precision="float32")
    encoded = [each.states.clone() for each in ours.encode(clips()[1:3] + clips()[4:])]
    labels = tokenizer_labels(ours.tokenizer)
    scorer = model.scorer(labels, adapt_to=["zoe\nzab"], weights={"hotwords": 1.5})
    states = {(): (scorer.start(), 0.0)}

    def bonus(text, is_whole):
        if text not in states:
            state, total = states[text[:-1]]
            label = torch.tensor(text[-1:])
            gain = float(scorer.score(state, label[:, None]))
            states[text] = scorer.advance(state, label), total + gain
        return states[text][1] + (float(scorer.finish(states[text][0])) if is_whole else 0)

    is_fused = torch.arange(6) >= 3
    notes = FusedSearches(scorer, torch.zeros(6, dtype=torch.int64), is_fused)
    found = TransducerSearch(ours._decoder, encoded * 2, 3, notes).run()
    texts = [tuple(row[row != len(labels) - 1].tolist()) for row in found.labels]
    network = network_of(folder)
    assert texts[:3] == [slow_search(network, each, 3, lambda *_: 0) for each in encoded]
    assert texts[3:] == [slow_search(network, each, 3, bonus) for each in encoded]
    assert texts[:3] != texts[3:]


def transcribed(folder, device="cpu", audio=AUDIO, **options):
    options = {"vad": False, "language": "en", "precision": "float32"} | options
    return lmadapt_torch.transcribe(audio, recogniser=folder, device=device, **options)


def test_batches_change_nothing_and_a_step_is_one_graph(folder):
    options = {"adapt_to": ["zoe"], "weights": {"hotwords": 3}, "apply_all": True}
    expected = transcribed(folder, batch_size=1, **options)
    assert transcribed(folder, **options).words == expected.words
    n_replays = Graph.replays
    with simulated_device() as device:
        assert transcribed(folder, device, **options).best == expected.best
    assert Graph.replays > n_replays + 10


@pytest.mark.parametrize("precision", ["float16", "bfloat16"])
def test_half_precision(folder, other_device, precision):
    assert any(transcribed(folder, other_device, precision=precision).best.values())


@pytest.mark.parametrize("kind", ["TDT", "CTC"])
def test_int8_leaves_the_encoders_output_nearly_as_it_is(kind, recognisers, tmp_path):
    save_parakeet(tmp_path, kind, size=128)
    exact, rounded = (
        load_recogniser(tmp_path, CPU, precision=precision).encode(clips()[:1])[0].states
        for precision in ("float32", "int8")
    )
    assert (exact - rounded).norm() < 0.2 * (exact - exact.mean(0)).norm()


def test_a_streamlined_encoder_gives_the_same(folder):
    encoder = network_of(folder).encoder
    streamline(changed := copy.deepcopy(encoder), 12)
    for length in (5, 41, 96):
        features = torch.randn(2, length, 16)
        found, expected = (each(features).last_hidden_state for each in (changed, encoder))
        torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)


def test_a_parakeet_ctc_model_gives_its_own_greedy_text(recognisers, tmp_path):
    save_parakeet(tmp_path, "CTC")
    found = transcribed(tmp_path, adapt_to=["zoe"])
    tokenizer = transformers.AutoTokenizer.from_pretrained(tmp_path)
    extractor = transformers.AutoFeatureExtractor.from_pretrained(tmp_path)
    inputs = extractor(clips()[0].samples, sampling_rate=RATE, return_tensors="pt")
    tokens = network_of(tmp_path)(**inputs).logits[0].argmax(1).unique_consecutive().tolist()
    text = tokenizer.decode(tokens, skip_special_tokens=True, group_tokens=False)
    assert found.first_pass["0"].split() == text.replace("<|en|>", "").split() != []


def test_tuning_an_archive_and_a_first_pass_work(folder, model):
    references = dict.fromkeys(AUDIO, "the zoe")
    found = transcribed(folder, adapt_to=["zoe"], tune=AUDIO, references=references, model=model)
    assert found.weights.adapted["hotwords"] > 0 and found.wer is not None
    own = transcribed(folder).best
    for options in ({"archive": ["the zoe of a cab"]}, {"protocol": "first-pass"}):
        assert transcribed(folder, **options).first_pass == own


def test_hesitations_stay_only_if_verbatim(folder, tmp_path):
    network = network_of(folder)
    network.joint.head.bias[PIECES.index("▁uh")] += 4
    network.save_pretrained(changed := shutil.copytree(folder, tmp_path / "hesitant"))
    whole, fluent = (transcribed(changed, verbatim=each).words for each in (True, False))
    assert any(word.word == "uh" for words in whole.values() for word in words)
    for name, words in fluent.items():
        assert "uh" not in [word.word for word in words]
        assert {word[1:] for word in words} <= {word[1:] for word in whole[name]}


@pytest.mark.parametrize(
    ("language", "said", "written"),
    [
        ("en", "Um, so we, uh, went. Uh uh iPhones sold, um.", "So we, went. iPhones sold."),
        ("en", "Uh. The ER is 5 mm from Um, uh-huh, er, hmm?", "The ER is 5 mm from Um, uh-huh?"),
        ("de", "Er kam um, äh, acht. Ähm er ging.", "Er kam um, acht. Er ging."),
        ("pt", "um dia, uh, um livro", "um dia, um livro"),
        (None, "Uh, um", "Um"),
    ],
)
def test_only_hesitations_go(language, said, written):
    words = [TimedWord(word, n, n + 1, 1) for n, word in enumerate(said.split())]
    assert " ".join(each.word for each in without_hesitations(words, language)) == written


@pytest.mark.usefixtures("tones_are_speech")
def test_speech_that_it_cannot_make_out_fails_by_name(folder, monkeypatch, caplog):
    monkeypatch.setattr(transducers, "_LEAST_CONFIDENCE", 1.1)  # as if every word were a guess
    steady = np.sin(np.arange(7 * RATE, dtype=np.float32)) / 3
    audio = {"foreign": (steady, RATE), "short": (steady[:RATE], RATE)}
    found = transcribed(folder, audio=audio, language=None, vad=True)
    assert list(found.best) == ["short"] and "may lack its language" in found.failed["foreign"]
    assert "07 of a recording" not in caplog.text
    assert transcribed(folder, audio=audio, vad=True).best["foreign"]
    assert "07 of a recording" in caplog.text


def test_a_script_that_it_lacks_is_refused_before_the_weights_are_read(folder, tmp_path):
    (shutil.copytree(folder, tmp_path / "bare") / "model.safetensors").unlink()
    with pytest.raises(LmadaptError, match="cannot write Chinese"):
        transcribed(tmp_path / "bare", language="zh")


@pytest.mark.long
def test_parakeet_hears_a_name_from_the_notes(recognisers, tmp_path):
    if not shutil.which("espeak-ng"):
        pytest.skip("needs espeak-ng")
    try:
        transcriber = lmadapt_torch.Transcriber("nvidia/parakeet-tdt-0.6b-v3", device="cpu")
    except LmadaptError as error:
        pytest.skip(str(error))
    said = "Today we will hear from Doctor Okonkwoh about the 25 villages near the river."
    subprocess.run(["espeak-ng", "-s", "140", "-w", tmp_path / "a.wav", said], check=True)
    audio = {"a": tmp_path / "a.wav", "noise": (NOISE, RATE), "click": (NOISE[:160], RATE)}
    found = transcriber.transcribe(audio, adapt_to=["Okonkwoh"], vad=False)
    assert "Okonkwoh" in found.best["a"] and "Okonkwoh" not in found.first_pass["a"]
    assert "25 villages near the river" in found.best["a"]
    assert found.best["noise"] == found.best["click"] == ""


@pytest.mark.usefixtures("tones_are_speech")
@pytest.mark.parametrize(
    ("options", "log_prob", "text"),
    [({}, -0.1, "the. a a z"), ({}, -3, "the. z"), ({"beam": 1}, -0.1, "the. z")],
)
def test_skipped_speech_is_transcribed_by_itself(folder, monkeypatch, options, log_prob, text):
    def timed(self, clip, path):
        if clip.seconds > 5:  # It passes over from 1 to 4 seconds, and writes the stop late.
            spans = [(b" the", 0, 1), (b".", 3.9, 4), (b" z", 4, clip.seconds)]
            return [TimedToken(*span, -0.1) for span in spans]
        return [TimedToken(b" a", 0.5, 1, log_prob), TimedToken(b" a", 1, 2.9, log_prob)]

    monkeypatch.setattr(transducers.Transducer, "_timed", timed)
    steady = np.sin(np.arange(6 * RATE, dtype=np.float32)) / 3
    found = transcribed(folder, audio={"x": (steady, RATE)}, vad=True, adapt_to=["zoe"], **options)
    assert found.best["x"] == found.first_pass["x"] == text
    starts = [0, 1.5, 2, 4] if "a" in text else [0, 4]
    assert [word.start for word in found.words["x"]] == pytest.approx(starts, abs=0.02)
