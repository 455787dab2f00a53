"""Files that other tools wrote."""

import math
import random

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.files import TextFile
from lmadapt_torch.ngram.normalising import worst_total
from tests.support.twins import DictArpa


@pytest.fixture
def samples(shared):
    paths = sorted(path for path in (shared / "formats/arpa").iterdir() if ".ilm" not in path.name)
    assert paths
    return paths


def sentences_for(twin):
    """Listed n-grams end to end, so that every order is used, and an unknown word."""
    draw, ngrams = random.Random(0), list(twin.entries)
    chains = [[word for ngram in draw.choices(ngrams, k=3) for word in ngram] for _ in range(300)]
    kept = [[word for word in chain if word not in (b"<s>", b"</s>")] for chain in chains]
    return [b" ".join(words) for words in kept if words] + [b"zzzz"]


def test_samples_score_as_dicts_and_kenlm_do(samples):
    kenlm, compared = pytest.importorskip("kenlm"), 0
    for path in samples:
        twin, model = (
            DictArpa(TextFile(path).read_undecoded().replace(b"<UNK>", b"<unk>")),
            lmadapt_torch.load(path),
        )
        twin.entries.setdefault((b"<unk>",), (-100, 0))
        lines = sentences_for(twin)
        scores = (
            model.score([line.decode(model.spelling.encoding) for line in lines]) / math.log(10)
        ).tolist()
        assert scores == pytest.approx(list(map(twin.score, lines)), abs=1e-3), path
        try:
            peer = kenlm.Model(str(path))
        except OSError:
            continue
        assert scores == pytest.approx(list(map(peer.score, lines)), abs=1e-3), path
        compared += 1
    assert compared


def test_samples_export_normalised_and_load_in_kenlm(samples, tmp_path):
    kenlm = pytest.importorskip("kenlm")
    for path in samples:
        model = lmadapt_torch.load(path)
        for options in ({}, {"prune": 1e-5}, {"adapt_to": ["a b the zzzz a b"]}):
            model.export(tmp_path / "out.arpa", **options)
            again = lmadapt_torch.load(tmp_path / "out.arpa").core.background
            assert worst_total(again) < 1e-4, (path, options)
            if again.order <= 6:  # the most that KenLM is built for
                assert kenlm.Model(str(tmp_path / "out.arpa")).order == again.order


def test_the_intermediate_form_is_refused(shared):
    with pytest.raises(LmadaptError, match="iARPA"):
        lmadapt_torch.load(shared / "formats/arpa/irstlm_intermediate.ilm.gz")
