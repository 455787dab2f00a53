import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.texts import topical_documents


def static(texts, **options):
    return lmadapt_torch.train(texts, config="static", device="cpu", **options)


def sentences(model, text):
    return [" ".join(sentence.words) for sentence in model.score_words([text])]


@pytest.mark.parametrize(
    ("tokenizer", "text", "expected"),
    [
        ("whitespace", "A, b\u00a0c\td", ["A, b\u00a0c d"]),
        ("chars", " ab  é中\nc", ["a b ▁ é 中", "c"]),
        ("words", 'He said: "Don’t go!" She left.', ["he said don't go", "she left"]),
        (
            "words",
            "Mr. J. R. Lee paid $1,200.50. 'Well-done'",
            ["mr j r lee paid 1,200.50", "well done"],
        ),
        ("words", "So did I. Über, e.g. this...\n--", ["so did i", "über e g this"]),
        ("words", "你好。再见！", ["你好", "再见"]),
    ],
)
def test_tokenizers(tokenizer, text, expected):
    assert sentences(static([text], tokenizer=tokenizer), text) == expected


def test_sentencepiece_is_trained_kept_and_reusable(tmp_path):
    texts = topical_documents(20, seed=1)
    model = static(texts, tokenizer="sentencepiece", set={"sentencepiece.size": 40})
    pieces = sentences(model, "the name1x17")
    assert pieces[0].replace(" ", "") == "▁the▁name1x17"
    assert len(pieces[0].split()) > 2
    model.save(tmp_path / "model")
    assert sentences(lmadapt_torch.load(tmp_path / "model"), "the name1x17") == pieces

    own = tmp_path / "own.model"
    own.write_bytes(model.tokenizer.pieces.numpy().tobytes())
    other = static(["of the"], tokenizer="sentencepiece", set={"sentencepiece.model": str(own)})
    assert sentences(other, "the name1x17") == pieces

    own.write_bytes(b"not a model")
    with pytest.raises(LmadaptError, match="not a SentencePiece model"):
        static(texts, tokenizer="sentencepiece", set={"sentencepiece.model": str(own)})


@pytest.mark.parametrize(
    ("limit", "words"), [({}, "c b a"), ({"min_count": 2}, "c b"), ({"size": 1}, "c")]
)
def test_vocabulary_limits(limit, words):
    model = static(["a b b c c c"], set={"vocabulary": limit})
    assert list(model.vocabulary) == ["<unk>", "<s>", "</s>", *words.split()]
    assert model.eval(["a b c"]).oov == 3 - len(words.split())


def test_word_list_keeps_words_that_the_corpus_lacks(tmp_path):
    (tmp_path / "words").write_text("z Z IY\nb 12\n\n<s>\nb\n")
    model = static(["a b"], set={"vocabulary.file": str(tmp_path / "words")})
    assert list(model.vocabulary) == ["<unk>", "<s>", "</s>", "z", "b"]
    assert model.score(["z"]).isfinite().all()
