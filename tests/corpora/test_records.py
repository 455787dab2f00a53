"""A corpus in memory is read as the same records in JSON Lines are."""

import pyarrow as pa
import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import read_documents
from tests.support.lists import write_records
from tests.support.systems import identical
from tests.support.texts import topical_documents

TAGS, TOPICS = ["DT", "NNP"], ["art", "biology", "cars"]
RECORDS = [
    {
        "id": number,
        "text": text,
        "topic": TOPICS[number % 3],
        "pos": [TAGS[not word.isalpha()] for word in text.split()],
    }
    for number, text in enumerate(topical_documents(24, seed=1))
]
SETTINGS = {
    "adapters": "mixture,retrieval",
    "topics": {"method": "kmeans", "seeding": "labels", "features": "entities", "max_share": 0.5},
}


def dataset():
    datasets = pytest.importorskip("datasets")
    labelled = datasets.Dataset.from_list(RECORDS).class_encode_column("topic")
    return labelled.cast_column("pos", datasets.Sequence(datasets.ClassLabel(names=TAGS)))


@pytest.mark.parametrize(
    "source",
    [
        lambda: RECORDS,
        lambda: iter(RECORDS),
        lambda: pa.Table.from_pylist(RECORDS),
        dataset,
        lambda: dataset().to_iterable_dataset(),
        lambda: dataset().select(range(23, -1, -1)).select(range(23, -1, -1)),
        lambda: pytest.importorskip("pandas").DataFrame(RECORDS),
    ],
)
def test_ids_topics_and_tags_train_the_same_model(source, tmp_path):
    write_records(tmp_path / "corpus.jsonl", RECORDS)
    expected = lmadapt_torch.train(tmp_path / "corpus.jsonl", set=SETTINGS, device="cpu")
    assert expected.core.topics.settings.features == "entities"
    assert identical(lmadapt_torch.train(source(), set=SETTINGS, device="cpu"), expected)


def test_records_serve_as_test_text_and_as_notes(model):
    texts = [record["text"] for record in RECORDS]
    found = model.score(RECORDS[:2], adapt_to=iter(RECORDS[2:4]))
    assert found.equal(model.score(texts[:2], adapt_to=texts[2:4]))


def test_the_text_may_have_another_key_and_be_a_list_of_lines():
    records = [{"sentences": ["a b", "c"], "audio": object()}, {"sentences": ["d"], "id": "x"}]
    documents = read_documents(records, ReadOptions(text_field="sentences"))
    assert documents.lines.to_pylist() == ["a b", "c", "d"]
    assert documents.field("id").to_pylist() == [None, "x"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([{"text": "a"}, {"sentence": "b"}], r"record 1 has no 'text' among \['sentence'\]"),
        ([{"text": {"en": "a"}}], "'text' must all be strings"),
        ([{"text": "a"}, "b"], "a corpus is a path"),
        ({"train": RECORDS}, "one split of a DatasetDict"),
    ],
)
def test_what_is_no_corpus_is_named(source, message):
    with pytest.raises(LmadaptError, match=message):
        lmadapt_torch.train(source)
