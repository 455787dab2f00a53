import json
import lzma
import math
import random
import re

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.lists import edit_distance, noisy_lists
from tests.support.texts import topical_documents

DEV, TEST = noisy_lists(30, seed=4), noisy_lists(30, seed=5)


@pytest.fixture(scope="module")
def tuned(model):
    return model.rescore(TEST, tune=DEV)


def changed(records, change):
    return [record | {"hyps": [hyp | change(hyp) for hyp in record["hyps"]]} for record in records]


def test_adaptation_mends_more_errors_than_the_static_model(tuned):
    assert tuned.oracle_wer < tuned.wer < min(tuned.static_wer, tuned.first_pass_wer)
    assert tuned.against_static.p_value < 0.05


def test_the_rates_are_those_of_the_chosen_texts(tuned):
    def rate(choose):
        errors = [
            choose(
                record,
                lambda text, r=record: edit_distance(tuple(r["ref"].split()), tuple(text.split())),
            )
            for record in TEST
        ]
        return pytest.approx(100 * sum(errors) / sum(len(record["ref"].split()) for record in TEST))

    best = tuned.best
    assert tuned.wer == rate(lambda record, errors: errors(best[record["id"]]))
    assert tuned.first_pass_wer == rate(lambda record, errors: errors(record["hyps"][0]["text"]))
    assert tuned.oracle_wer == rate(
        lambda record, errors: min(errors(h["text"]) for h in record["hyps"])
    )


def test_references_change_no_choice(model, tuned):
    wrong = [record | {"ref": record["hyps"][-1]["text"]} for record in TEST]
    bare = [{key: value for key, value in record.items() if key != "ref"} for record in TEST]
    assert model.rescore(wrong, tune=DEV).best == tuned.best
    result = model.rescore(bare, tune=DEV)
    assert (result.best, result.wer) == (tuned.best, None)


def test_neither_order_nor_batches_change_a_choice(model, tuned, monkeypatch):
    shuffled = random.Random(0).sample(TEST, len(TEST))
    monkeypatch.setattr("lmadapt_torch.rescore.first_pass._BATCH_TOKENS", 500)
    result = model.rescore(shuffled, weights=tuned.weights)
    assert list(result.best.items()) == [(r["id"], tuned.best[r["id"]]) for r in shuffled]


def test_saved_weights_give_the_same_result(model, tuned, tmp_path):
    tuned.weights.save(tmp_path / "weights.json")
    assert model.rescore(TEST, weights=tmp_path / "weights.json").as_dict() == tuned.as_dict()
    static = model.rescore(TEST, weights=tuned.weights, protocol="static")
    assert static.wer == static.static_wer == tuned.static_wer


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "no weights"),
        ({"posterior_scale": "x"}, "posterior_scale"),
        ({"mixer": {"cache": 1}}, "tuned for the adapters"),
        ({"static": {"am": 1}}, "score 'am'"),
    ],
)
def test_unfit_weights_are_refused(model, tuned, tmp_path, change, message):
    (tmp_path / "weights.json").write_text(json.dumps(tuned.weights.model_dump() | change))
    with pytest.raises(LmadaptError, match=message):
        model.rescore(TEST, weights=tmp_path / "weights.json")


@pytest.mark.parametrize("scale", [0.01, 1, 1000])
def test_default_weights_help_at_any_scale_of_score(model, caplog, scale):
    result = model.rescore(changed(TEST, lambda hyp: {"score": hyp["score"] * scale - 1e6}))
    assert "default weights" in caplog.text
    assert result.wer < result.first_pass_wer


def test_am_and_lm_are_weighed_apart(model):
    def split(records):
        draw = random.Random(0)
        return changed(
            records, lambda hyp: {"score": None, "am": hyp["score"], "lm": draw.gauss(0, 4)}
        )

    weights = model.rescore(split(TEST), tune=split(DEV)).weights.adapted
    assert weights["score"] + weights["am"] > 3 * abs(weights["score"] + weights["lm"])


def test_a_name_is_learnt_from_other_utterances_and_from_notes(model):
    doubt = {
        "id": "1",
        "doc": "a",
        "hyps": [{"text": "the zooey", "score": 0}, {"text": "the zoe", "score": -0.1}],
    }
    clear = {"id": "2", "doc": "a", "hyps": [{"text": "a1 the zoe", "score": 0}]}
    assert model.rescore([doubt]).best["1"] == "the zooey"
    assert model.rescore([doubt, clear]).best["1"] == "the zoe"
    assert model.rescore([doubt, clear | {"doc": "b"}]).best["1"] == "the zooey"
    assert model.rescore([doubt], adapt_to=["A1 THE ZOE"]).best["1"] == "the zoe"


@pytest.mark.parametrize("interpolation", ["mixer", "online", "stretches"])
def test_odd_lists_work(interpolation):
    settings = {"rescoring.interpolation": interpolation}
    model = lmadapt_torch.train(
        topical_documents(30, seed=1), config="retrieval-dynamic", set=settings
    )
    texts = [[], [""], ["", "a1"], ["a1 a2", "a1 a2", "a1"], ["<s> </s>", "<unk>"], ["x"] * 15]
    records = [
        {
            "id": n,
            "doc": n // 2 or None,
            "ref": "a1",
            "hyps": [{"text": text, "score": -n} for text in hyps],
        }
        for n, hyps in enumerate(texts)
    ]
    for lists in (records, records[:1], records[2:3]):
        result = model.rescore(lists, tune=lists)
        assert len(result.best) == len(lists)
        assert all(map(math.isfinite, result.lists.scores["score"]))
    result = model.rescore(TEST, tune=DEV)
    assert result.wer < result.static_wer


def test_another_letter_case_gets_a_notice_and_the_same_result(model, tuned, caplog):
    result = model.rescore(
        changed(TEST, lambda hyp: {"text": hyp["text"].upper()}), weights=tuned.weights
    )
    assert "upper case and the model in lower case" in caplog.text
    assert result.best == {key: text.upper() for key, text in tuned.best.items()}
    assert result.wer == tuned.wer


def test_many_unknown_words_get_a_notice(model, caplog):
    model.rescore(changed(TEST, lambda hyp: {"text": hyp["text"].replace(" ", ", ")}))
    assert "the model lacks" in caplog.text


def test_an_arpa_file_adapts_when_asked(model, tuned, tmp_path):
    model.export(tmp_path / "model.arpa")
    arpa = lmadapt_torch.load(tmp_path / "model.arpa")
    assert arpa.rescore(TEST, tune=DEV).wer == pytest.approx(tuned.static_wer, abs=0.2)
    assert arpa.rescore(TEST, tune=DEV, protocol="first-pass").wer < tuned.static_wer - 0.5


@pytest.mark.long
@pytest.mark.parametrize("config", ["default", "retrieval-dynamic"])
def test_rescoring_agrees_with_the_cpu(other_device, config):
    settings = {
        "topics.n_topics": 3,
        "topics.warm_passes": 3,
        "mixer.kind": "em",
        "mixer.protocols": ["given"],
    }
    here = lmadapt_torch.train(
        topical_documents(30, seed=1), config=config, set=settings, device="cpu"
    )
    there, here = (
        m.rescore(TEST[:40], tune=DEV[:40], adapt_to=["a1"]) for m in (here.to(other_device), here)
    )
    assert there.best == here.best
    assert there.against_static == here.against_static


def test_the_probability_that_a_file_gives_unk_does_not_matter(model, tmp_path):
    model.export(tmp_path / "usual.arpa")
    text = (tmp_path / "usual.arpa").read_text()
    (tmp_path / "none.arpa").write_text(re.sub(r"\S+\t<unk>", "-99\t<unk>", text))
    usual, none = (
        lmadapt_torch.load(tmp_path / name).rescore(TEST, protocol="first-pass")
        for name in ("usual.arpa", "none.arpa")
    )
    assert (none.static_wer, none.wer) == pytest.approx((usual.static_wer, usual.wer), abs=0.15)


def test_word_error_rate_on_librispeech(shared):
    """With a tenth of the books, to be quick."""
    with lzma.open(shared / "data/books/train.jsonl.xz") as file:
        books = [json.loads(line)["text"] for line in file][::10]
    model = lmadapt_torch.train(books[40:], dev=books[:40], set={"mixer.protocols": ["given"]})
    dev, test = (shared / f"data/librispeech-nbest/{part}.jsonl.xz" for part in ("dev", "test"))
    result = model.rescore(test, tune=dev)
    assert (result.first_pass_wer, result.oracle_wer) == pytest.approx((17.04, 13.21), abs=0.005)
    assert result.wer < result.static_wer < 16.5


def test_notes_by_id_reach_only_their_documents_and_utterances(model):
    hyps = [{"text": "the Zoa of", "score": 0}, {"text": "the Zoe of", "score": -0.2}]
    lists = [{"id": name, "doc": name[0], "hyps": hyps} for name in ("x", "y", "z1")]
    notes = "the Zoe of a1 and the Zoe of a2"
    best = model.rescore(lists, doc_notes={"x": notes, "z1": notes}).best
    assert best == {"x": "the Zoe of", "y": "the Zoa of", "z1": "the Zoe of"}
