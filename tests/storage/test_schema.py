import dataclasses
import json
from pathlib import Path

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import storage
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.storage import codec, migrations, schema
from lmadapt_torch.tensors import SampledMatrix

FIRST = Path(__file__).with_name("first_format")
ROOTS = {lmadapt_torch.Model: storage.MODEL.keys, lmadapt_torch.Reranker: storage.RERANKER.keys}


@pytest.mark.parametrize(("cls", "keys"), (schema.KEYS | ROOTS).items())
def test_every_field_has_one_key(cls, keys):
    of_a_run = {BackoffModel: "memory", SampledMatrix: "cache_bytes", lmadapt_torch.Model: "labels"}
    unstored = {of_a_run.get(cls)}
    assert keys.keys() == {field.name for field in dataclasses.fields(cls)} - unstored
    assert len(set(keys.values())) == len(keys)


@pytest.mark.parametrize(
    "folder", sorted(p.parent for p in FIRST.glob("*/model.json")), ids=lambda p: p.name
)
def test_saving_again_writes_the_keys_of_the_first_format(folder, tmp_path):
    load = lmadapt_torch.load_reranker if folder.name == "reranker" else lmadapt_torch.load
    load(folder, device="cpu").save(tmp_path)

    def keys(value, path=""):
        if not isinstance(value, dict | list):
            return {path}
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {key for name, child in items for key in keys(child, f"{path}.{name}")}

    old, new = (json.loads((at / "model.json").read_text())["model"] for at in (folder, tmp_path))
    assert keys(old | {"config": None}) <= keys(new | {"config": None})


def test_a_renamed_field_keeps_its_stored_key(monkeypatch):
    before = dataclasses.make_dataclass("Before", [("probs", torch.Tensor)])
    after = dataclasses.make_dataclass("After", [("unigram_probs", torch.Tensor)])
    monkeypatch.setitem(schema.KEYS, after, {"unigram_probs": "probs"})
    structure, tensors = codec.encode(before(torch.arange(3)))
    loaded = codec.decode(after, structure, tensors)
    assert loaded.unigram_probs.tolist() == [0, 1, 2]
    assert codec.encode(loaded)[0] == structure


def test_an_older_folder_goes_through_each_migration_in_turn(monkeypatch):
    def seeded(change):
        def step(contents):
            contents.structure["config"]["seed"] = change(contents.structure["config"]["seed"])
            return contents

        return step

    monkeypatch.setattr(migrations, "FORMAT_VERSION", 3)
    monkeypatch.setattr(
        migrations, "MIGRATIONS", {1: seeded(lambda n: n + 5), 2: seeded(lambda n: 2 * n)}
    )
    assert lmadapt_torch.load(FIRST / "pieces").config.seed == 10
