from pathlib import Path

import pydantic
import pytest

import lmadapt_torch
from lmadapt_torch.adapt import ADAPTERS
from lmadapt_torch.tasks.config import Config
from tests.support.interface import interface
from tests.support.texts import topical_documents


def test_the_interface_is_the_listed_one():
    """Add to the list at will. Taking anything from it breaks programs."""
    lines = Path(__file__).with_name("interface.txt").read_text().splitlines()
    listed = {name: set(parts.split()) for name, parts in (line.split(":") for line in lines)}
    assert {name: set(parts) for name, parts in interface().items()} == listed


def test_the_adapter_that_the_first_release_documents_still_runs(monkeypatch):
    """With a section on `Config`, as that release asked. The example is never edited."""
    names = {"__name__": __name__}
    exec(Path(__file__).with_name("released_adapter.txt").read_text(), names)
    section = names["FlatSettings"]
    longer = pydantic.create_model("Longer", __base__=Config, flat=(section, section()))
    monkeypatch.setitem(ADAPTERS, "flat", names["FlatAdapter"])
    monkeypatch.setattr("lmadapt_torch.tasks.config.Config", longer)
    model = lmadapt_torch.train(topical_documents(30, seed=1), set={"adapters": ["flat"]})
    assert model.eval(topical_documents(3, seed=3)).adapters["flat"].weight > 0
    assert float(model.next_log_probs(["a1"]).exp().sum()) == pytest.approx(1, abs=1e-4)
