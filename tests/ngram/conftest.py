import pytest

import lmadapt_torch
from tests.support.twins import DictArpa


@pytest.fixture
def exported(tmp_path):
    """Exports a model, checks what strict loaders need, and returns the file as a `DictArpa`."""

    def export(model, **options):
        path = tmp_path / "exported.arpa"
        model.export(path, **options)
        data = path.read_bytes()
        arpa = DictArpa(data)
        assert data.startswith(b"\\data\\\n")
        unigrams = data.split(b"\\1-grams:\n")[1].split(b"\n\n")[0].split(b"\n")
        assert all(line.count(b"\t") == 2 for line in unigrams)
        assert all(n[1:] in arpa.entries and n[:-1] in arpa.entries for n in arpa.entries if n[1:])
        assert arpa.worst_sum() < 1e-4
        arpa.path = path
        return arpa

    return export


@pytest.fixture
def static():
    return lambda texts, **settings: lmadapt_torch.train(
        texts, config="static", set=settings, device="cpu"
    )
