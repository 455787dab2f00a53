"""What is written reads back; and whatever is done to a file gives a result or our own error."""

import io
import json
import random
import shutil
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.files.strings import to_nfc
from tests.corpora.test_saved_forms import FILES
from tests.nbest.formats.test_formats import LAYOUTS, texts_of, write
from tests.ngram.arpa.test_reader import CLEAN, SENTENCES
from tests.support.systems import identical

ROUNDS = 120
PIECES = [
    b"",
    b"\n",
    b"\t",
    b" ",
    b"\0",
    b"\xff",
    b"\\",
    b'"',
    b"-",
    b"nan",
    b"inf",
    b"-inf",
    b"1e999",
]
PIECES += [
    b"9" * 30,
    b"99",
    b"null",
    b"[]",
    b"{}",
    b"<s>",
    b"</s>",
    b"\\ud800",
    b"\r",
    b"0",
    b"-1e38",
]
letters = st.characters(exclude_categories=["Cs", "Cc", "Z"], exclude_characters="\ufeff")
words = st.text(letters, min_size=1, max_size=4).map(to_nfc)
sentences = st.lists(words, max_size=5).map(" ".join)


def mutations(data):
    draw = random.Random(data)
    for _ in range(ROUNDS):
        changed = data
        for _ in range(draw.choice([1, 1, 2, 3])):
            start = draw.randrange(len(changed) + 1)
            lines, fields = changed.split(b"\n"), changed.split() or [b"x"]
            lines.insert(draw.randrange(len(lines)), lines.pop(draw.randrange(len(lines))))
            changed = draw.choice(
                [
                    changed[:start],
                    changed[:start] + draw.choice(PIECES) + changed[start + draw.randrange(6) :],
                    changed[:start] + draw.randbytes(1) + changed[start + 1 :],
                    changed[:start] + changed[draw.randrange(start + 1) :],
                    changed.replace(draw.choice(fields), draw.choice(PIECES), draw.choice([1, -1])),
                    b"\n".join(lines),
                ]
            )
        yield changed


def outcomes(path, use):
    """How many mutations gave a result."""
    data, results = path.read_bytes(), 0
    for changed in mutations(data):
        path.write_bytes(changed)
        try:
            with suppress(LmadaptError):
                use()
                results += 1
        except Exception as error:
            error.add_note(f"on {changed!r}")
            raise
    path.write_bytes(data)
    return results


@given(st.lists(sentences, min_size=1, max_size=6).filter(any), st.integers(1, 4))
def test_models_read_back(tmp_path_factory, texts, order):
    folder = tmp_path_factory.mktemp("written")
    model = lmadapt_torch.train(texts, config="static", order=order, output=folder / "model")
    assert identical(lmadapt_torch.load(folder / "model"), model)
    model.export(folder / "model.arpa")
    again = lmadapt_torch.load(folder / "model.arpa")
    assert list(again.vocabulary) == list(model.vocabulary)
    assert torch.allclose(again.score([*texts, "new"]), model.score([*texts, "new"]), atol=1e-4)


hypotheses = st.fixed_dictionaries(
    {"text": sentences, "score": st.integers(-999, 999).map(lambda n: n / 8)}
)


@given(st.dictionaries(words, st.lists(hypotheses, min_size=1, max_size=4), min_size=1, max_size=4))
def test_lists_read_back(tmp_path_factory, drawn):
    path = tmp_path_factory.mktemp("written") / "lists.jsonl.gz"
    lists = lmadapt_torch.read_nbest(
        [{"id": key, "doc": key, "hyps": own} for key, own in drawn.items()]
    )
    lists.save(path)
    again = lmadapt_torch.read_nbest(path)
    assert (texts_of(again), again.docs) == (texts_of(lists), lists.docs)
    assert again.scores["score"].tolist() == lists.scores["score"].tolist()


def test_mutated_arpa_files(tmp_path):
    def use():
        model = lmadapt_torch.load(tmp_path / "lm.arpa")
        assert not model.score(SENTENCES).isnan().any()
        str(model.eval(SENTENCES))
        model.export(tmp_path / "out.arpa", adapt_to=SENTENCES, prune=1e-3)
        lmadapt_torch.load(tmp_path / "out.arpa")

    (tmp_path / "lm.arpa").write_text(CLEAN, "utf-8")
    assert 0 < outcomes(tmp_path / "lm.arpa", use) < ROUNDS


@pytest.mark.long
@pytest.mark.parametrize("layout", LAYOUTS)
def test_mutated_lists(tmp_path, layout):
    files, name, *_ = LAYOUTS[layout]
    write(tmp_path, files)
    model = lmadapt_torch.train(["a b c"], config="static")

    def use():
        result = model.rescore(tmp_path / name)
        json.dumps(result.lists.scores["score"].tolist(), allow_nan=False)

    assert all(outcomes(tmp_path / file, use) < ROUNDS for file in list(files)[:3])


@pytest.mark.long
@pytest.mark.parametrize("name", FILES)
def test_mutated_text_files(tmp_path, name):
    read, text, _ = FILES[name]
    (tmp_path / name).write_text(text, "utf-8")
    assert 0 < outcomes(tmp_path / name, lambda: read(tmp_path / name)) < ROUNDS


def test_mutated_parquet(tmp_path):
    pyarrow.parquet.write_table(pa.table({"text": ["a b", "c"]}), file := io.BytesIO())
    (path := tmp_path / "a.parquet").write_bytes(file.getvalue())
    assert outcomes(path, lambda: lmadapt_torch.train(path, config="static")) < ROUNDS


@pytest.mark.parametrize("pattern", ["*.json", "*.safetensors"])
def test_a_mutated_model_is_refused_or_else_the_same(model, model_folder, tmp_path, pattern):
    def use():
        assert identical(lmadapt_torch.load(folder, device="cpu"), model)

    folder = shutil.copytree(model_folder, tmp_path / "model")
    assert outcomes(next(folder.glob(pattern)), use) < ROUNDS / 4
