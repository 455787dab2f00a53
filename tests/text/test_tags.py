import json

import numpy as np
import pytest
import torch

from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.text import TagRole, TagSettings, Tokenizer, Vocabulary, encode, tagged
from lmadapt_torch.text.tags import load_tagger


@pytest.fixture
def roles(tmp_path):
    """The tokens of each role, in some records."""

    def read(records, tokenizer="whitespace", **settings):
        path, tokenizer, settings = (
            tmp_path / "a.jsonl",
            Tokenizer(tokenizer),
            TagSettings(**settings),
        )
        path.write_text("\n".join(map(json.dumps, records)))
        documents = read_documents(path, fields=settings.fields)
        text, words = encode(documents, tokenizer, Vocabulary.special_tokens())
        text = tagged(text, words, documents, tokenizer, settings, torch.device("cpu"))
        return {
            role: " ".join(words[word] for word in text.words[text.roles == role].tolist())
            for role in TagRole
        }

    return read


@pytest.mark.parametrize(
    ("tokenizer", "entities", "content"),
    [
        ("whitespace", "Jean-Luc Rome.", "saw"),
        ("words", "jean luc rome", "saw"),
        ("chars", "J e a n - L u c R o m e .", "s a w"),
    ],
)
def test_tags_follow_their_words_through_a_tokenizer(roles, tokenizer, entities, content):
    record = {"text": "Jean-Luc -- saw\nthe Rome.", "pos": "NNP : VBD\nDT X", "ne": "O O O O B-LOC"}
    found = roles([record, {"text": "x"}], tokenizer)
    assert [found[role] for role in list(TagRole)[1:4]] == [content, entities, "x"]


def test_tags_may_be_lists_under_any_key(roles):
    record = {"text": "a b\nc", "upos": [["PROPN", "DET"], ["VERB"]]}
    assert roles([record], fields="upos")[TagRole.ENTITY] == "a"


def test_too_few_tags_are_refused_by_document(roles):
    with pytest.raises(LmadaptError, match="'seven' has 2 words, but 1 in its \"pos"):
        roles([{"id": "seven", "text": "a b", "pos": "NN"}])


@pytest.mark.long
def test_a_real_tagger_sees_the_case_that_the_tokenizer_drops(roles):
    pytest.importorskip("transformers")
    text = (
        "Yesterday Angela Merkel flew to Paris. She said "
        + "that it was so and " * 150
        + "left Rome."
    )
    try:
        found = roles([{"text": text}], "words", taggers="dslim/bert-base-NER")
    except LmadaptError as error:
        if not isinstance(error.__cause__, OSError):
            raise
        pytest.skip("the tagger cannot be downloaded")
    assert (found[TagRole.ENTITY], found[TagRole.INSIDE]) == ("angela paris rome", "merkel")


def test_a_folder_that_holds_no_tagger_is_refused(roles, tmp_path):
    pytest.importorskip("transformers")
    with pytest.raises(LmadaptError, match="cannot be loaded"):
        roles([{"text": "a"}], taggers=str(tmp_path))


def test_a_tagger_with_few_positions_or_a_slow_tokenizer(tmp_path):
    transformers = pytest.importorskip("transformers")
    ids = {token: n for n, token in enumerate(["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "a"])}
    (tmp_path / "vocab.txt").write_text("\n".join(ids))
    sizes = {
        "hidden_size": 8,
        "num_hidden_layers": 1,
        "num_attention_heads": 1,
        "intermediate_size": 8,
    }
    config = transformers.BertConfig(vocab_size=400, max_position_embeddings=16, **sizes)
    for name in ("fast", "slow"):
        transformers.BertForTokenClassification(config).save_pretrained(tmp_path / name)
    transformers.BertTokenizerFast.from_pretrained(tmp_path).save_pretrained(tmp_path / "fast")
    transformers.ByT5Tokenizer().save_pretrained(tmp_path / "slow")
    tagger = load_tagger(str(tmp_path / "fast"), torch.device("cpu"))
    assert (
        tagger.tag(string_array(["a"] * 40), np.array([0, 40]), np.ones(2, np.uint8)).tolist()
        == [1] * 40
    )
    with pytest.raises(LmadaptError, match="no fast tokenizer"):
        load_tagger(str(tmp_path / "slow"), torch.device("cpu"))
