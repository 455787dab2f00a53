import json

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.tasks.decode.first_pass import earlier_utterances, other_utterances
from tests.support.speech import LETTERS, noisy_speech, spoken
from tests.support.texts import corpus_of

(DEV, DEV_TEXTS), (TEST, TEXTS) = noisy_speech(9, seed=7), noisy_speech(9, seed=8)
OPTIONS = {"labels": LETTERS, "doc_pattern": "(.*)-"}
# The recogniser leans to a name that nobody wrote.
NAME = spoken("the nathan of a1", confusions={8: "e"}, doubt=1)


@pytest.mark.parametrize("protocol", ["first-pass", "causal"])
def test_adaptation_mends_errors_that_the_static_model_leaves(model, protocol):
    result = model.decode(TEST, references=TEXTS, protocol=protocol, **OPTIONS)
    assert result.greedy_wer > result.static_wer > result.wer >= result.oracle_wer
    assert result.wer == lmadapt_torch.wer(TEXTS, result.best).wer
    assert result.best == model.decode(TEST, protocol=protocol, **OPTIONS).best


@pytest.mark.parametrize(
    "notes", ["nathan", "Nathan\nBeth", "the nathan of the a2 and nathan to the a3"]
)
def test_a_new_word_of_the_notes_is_recognised_for_its_own_document(model, notes):
    scores = {"x-1": NAME, "y-1": NAME, "y-2": NAME}
    right, wrong = "the nathan of a1", "the nathen of a1"
    assert set(model.decode(scores, protocol="static", **OPTIONS).best.values()) == {wrong}
    assert set(model.decode(scores, adapt_to=[notes], **OPTIONS).best.values()) == {right}
    by_id = model.decode(scores, doc_notes={"x": notes, "y-2": notes, "z": "a"}, **OPTIONS)
    assert by_id.best == {"x-1": right, "y-1": wrong, "y-2": right}


def test_notes_by_id_come_from_a_folder_or_from_json_lines(model, tmp_path):
    (tmp_path / "notes" / "y").mkdir(parents=True)
    (tmp_path / "notes" / "x.1.txt").write_text("nathan")
    (tmp_path / "notes" / "y" / "names.md").write_text("nathan")
    (tmp_path / "notes.jsonl").write_text(
        '{"id": "y", "text": "beth"}\n{"id": "x.1", "text": "nathan"}\n'
        '{"id": "y", "text": "nathan"}\n'
    )
    scores = {"x.1-1": NAME, "y-1": NAME, "z-1": NAME}
    for name in ("notes", "notes.jsonl"):
        best = model.decode(scores, doc_notes=tmp_path / name, **OPTIONS).best
        assert ["nathan" in text for text in best.values()] == [True, True, False]
    with pytest.raises(LmadaptError, match="give --doc-pattern"):
        model.decode(scores, labels=LETTERS, doc_notes=tmp_path / "notes")


def test_no_utterance_is_its_own_evidence_and_causal_sees_no_later_one(model):
    heard, documents = corpus_of([[[n + 3]] for n in range(13)]), torch.tensor([0] * 11 + [1] * 2)
    for make, allowed in (
        (other_utterances, lambda n, m: (n - m) % 8),
        (earlier_utterances, int.__gt__),
    ):
        text, pieces = make(heard, documents)
        for n, piece in enumerate(pieces.tolist()):
            known = text.between(piece, piece + 1).words[::2] - 3
            assert known.tolist() == [
                m for m in range(13) if documents[m] == documents[n] and allowed(n, m)
            ]
    sure = spoken("the nathan of the nathan")
    for protocol, mended in (("first-pass", [True, True]), ("causal", [False, True])):
        scores = {"x-1": NAME, "x-2": sure, "y-1": sure, "y-2": NAME}
        best = model.decode(scores, protocol=protocol, **OPTIONS).best
        assert ["nathan" in best[key] for key in ("x-1", "y-2")] == mended


def test_tuning_helps_and_its_weights_can_be_used_again(model, tmp_path):
    default = model.decode(TEST, references=TEXTS, **OPTIONS)
    tuned = model.decode(TEST, tune=DEV, references=TEXTS, tune_references=DEV_TEXTS, **OPTIONS)
    assert tuned.weights != default.weights and tuned.wer <= default.wer
    tuned.weights.save(tmp_path / "weights.json")
    assert model.decode(TEST, weights=tmp_path / "weights.json", **OPTIONS).best == tuned.best
    with pytest.raises(LmadaptError, match="no weights that `lmadapt rescore` saved"):
        model.rescore(tuned.lists, weights=tmp_path / "weights.json")
    with pytest.raises(LmadaptError, match="'gian' is not one of"):
        model.decode(TEST, weights={"gian": 1}, **OPTIONS)


def test_words_have_times_and_confidences(model, tmp_path):
    scores = {
        "u": torch.cat([spoken("t")[2:]] * 4 + [spoken("the a1", confusions={4: "b"}, doubt=0)])
    }
    result = model.decode(scores, labels=LETTERS, protocol="static", frame_rate=10)
    sure, doubtful = result.words["u"]
    assert sure == ("the", 0.4, 1.2, 1)
    assert doubtful[1:3] == (1.6, 2.1) and 0.3 < doubtful.confidence < 0.7
    result.save(tmp_path / "out.ctm")
    assert (tmp_path / "out.ctm").read_text().splitlines()[0] == "u 1 0.40 0.80 the 1.000"


def test_the_lists_are_read_by_rescore_and_rerank(model, tmp_path):
    result = model.decode(TEST, references=TEXTS, protocol="static", count=4, **OPTIONS)
    result.save(path := tmp_path / "lists.jsonl")
    first = json.loads(path.read_text().splitlines()[0])
    assert (
        first["doc"] == "d0" and " ".join(word["word"] for word in first["words"]) == first["text"]
    )
    assert all(h["score"] == pytest.approx(h["am"] + h["lm"], abs=1e-5) for h in first["hyps"])
    assert max(np.diff(result.lists.offsets)) == 4
    assert model.rescore(path, tune=path).wer < result.wer
    assert lmadapt_torch.train_reranker(path, dev=path).apply(path).first_pass_error == result.wer


def test_scores_come_in_any_file_and_scale(model, tmp_path):
    frames = spoken("the a1")
    np.save(tmp_path / "part-10.npy", frames.exp().numpy())
    np.savez(tmp_path / "part-2.npz", (frames + 7).half().numpy()[None])
    np.savez_compressed(tmp_path / "keys.npz", k2=frames.double().numpy(), k1=frames[:0].numpy())
    save_file({"s": frames.bfloat16()}, tmp_path / "t.safetensors")
    (tmp_path / "README.txt").touch()
    best = model.decode(tmp_path, labels=LETTERS, protocol="static").best
    assert list(best.items()) == [
        (key, "the a1" * (key != "k1")) for key in ("k2", "k1", "part-2", "part-10", "s")
    ]
    assert model.decode(frames, labels=LETTERS).best == {"0": "the a1"}


@pytest.mark.parametrize("protocol", ["static", "first-pass", "causal"])
def test_no_frames_and_silence_give_no_words(model, protocol):
    scores = {"none": np.zeros((0, len(LETTERS)), np.float32), "silent": spoken("a")[2:]}
    result = model.decode(scores, labels=LETTERS, protocol=protocol)
    assert result.best == {"none": "", "silent": ""} and result.words == {"none": [], "silent": []}


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (
            NAME.index_fill(0, torch.tensor(3), torch.nan),
            "'bad' has nan as the best score of frame 3",
        ),
        (NAME.index_fill(0, torch.tensor(0), -torch.inf), "has -inf"),
        (NAME[:, 1:], r"shape \[48, 25\], and the given labels has 26 labels"),
        (NAME.T, "axes look swapped"),
        (NAME.argmax(1), r"must be floats \[frames, labels\]"),
        ("text", "not an array"),
    ],
)
def test_bad_scores_are_named(model, scores, message):
    with pytest.raises(LmadaptError, match=message):
        model.decode({"good": NAME, "bad": scores}, labels=LETTERS)


def test_bad_files_and_options_are_named(model, tmp_path):
    (tmp_path / "cut.npz").write_bytes(b"PK\x03\x04 cut")
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    for name, message in {
        "cut.npz": "damaged",
        "objects.npy": "plain arrays",
        "no.npy": "no such",
    }.items():
        with pytest.raises(LmadaptError, match=message):
            model.decode(tmp_path / name, labels=LETTERS)
    for options, message in [
        ({"protocol": "given"}, "needs notes"),
        ({"protocol": "static", "adapt_to": ["a"]}, "takes no notes"),
        ({"tune": [NAME]}, "no references for the given scores"),
        ({"beam": 0}, "at least 1"),
        ({"references": {"1": "a"}}, "lacks the id '0'"),
    ]:
        with pytest.raises(LmadaptError, match=message):
            model.decode([NAME], labels=LETTERS, **options)


def test_decoding_agrees_with_the_cpu(model, other_device):
    scores = dict(list(TEST.items())[:5])
    options = OPTIONS | {"adapt_to": ["nathan", "the a1 of the a2"], "protocol": "first-pass"}
    assert (
        model.to(other_device).decode(scores, **options).best
        == model.decode(scores, **options).best
    )


def test_word_error_rate_on_librispeech(shared):
    """With a small model of other text, notes must still mend errors."""
    speech = shared / "data/librispeech-speech"
    model = lmadapt_torch.train(shared / "data/wikitext2/dev.jsonl.xz", config="static")
    result = model.decode(
        sorted((speech / "test").iterdir())[:3],
        labels=speech / "labels.json",
        doc_pattern=r"(.*)-\d+",
        doc_notes=speech / "notes.jsonl.xz",
        references=speech / "references.txt",
    )
    assert result.wer < result.static_wer < result.greedy_wer
