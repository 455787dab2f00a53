import errno
import tempfile
from itertools import count
from types import SimpleNamespace

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.distributed import Workspace
from lmadapt_torch.monitor import TrainLoop
from lmadapt_torch.tasks.train import checkpoints
from lmadapt_torch.tasks.train.checkpoints import Checkpoints
from tests.support.systems import SYSTEMS, identical
from tests.support.texts import topical_documents

TRAIN, DEV = topical_documents(45, seed=1), topical_documents(12, seed=2)


class KilledError(Exception):
    pass


def train(output, system="default", corpus=TRAIN, **options):
    options = {"dev": DEV, "checkpoint_every": 0, "device": "cpu", **options}
    return lmadapt_torch.train(corpus, set=SYSTEMS[system], output=output, **options)


def killed(output, *args, after, **options):
    """Stop once so many checkpoints have been written. Returns whether the run got that far."""
    save_if_due, calls = Checkpoints.save_if_due, count(1)

    def dying(*given, **more):
        saved = save_if_due(*given, **more)
        if next(calls) == after:
            raise KilledError
        return saved

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoints, "save_if_due", dying)
        try:
            train(output, *args, **options)
        except KilledError:
            return True
    return False


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "options"),
    [
        ("default", {"memory": "128K"}),
        ("lbfgs", {"memory": "128K"}),
        ("sparse LDA", {"memory": "128K"}),
        ("default", {"dev": None}),
        *((name, {}) for name in ("on-line LDA", "priors", "lbfgs", "minibatch", "gis")),
    ],
)
def test_a_run_that_is_stopped_again_and_again_gives_the_same_model(tmp_path, system, options):
    expected, output = train(None, system, **options), tmp_path / "model"
    earlier, stops = lmadapt_torch.train(["a b"], config="static", output=output), 0
    while killed(output, system, after=1 + stops % 5, resume=True, **options):
        assert identical(lmadapt_torch.load(output), earlier)
        stops += 1
        assert stops < 40, "resuming makes no headway"
    assert stops > 1
    assert identical(lmadapt_torch.load(output, device="cpu"), expected)
    assert list(tmp_path.iterdir()) == [output]


def test_resuming_skips_the_passes_that_were_done(tmp_path, monkeypatch):
    killed(tmp_path / "model", after=6)
    numbers, passes = [], TrainLoop.__iter__
    monkeypatch.setattr(
        TrainLoop, "__iter__", lambda self: (numbers.append(n) or n for n in passes(self))
    )
    train(tmp_path / "model", resume=True)
    assert numbers[:5] == [6, 7, 8, 9, 10]


def test_another_run_or_a_damaged_checkpoint_is_refused(tmp_path):
    killed(tmp_path / "model", after=3)
    with pytest.raises(LmadaptError, match="another corpus, config"):
        train(tmp_path / "model", corpus=TRAIN[1:], resume=True)
    (path,) = (tmp_path / "model.checkpoints").iterdir()
    whole = path.read_bytes()
    middle = whole.index(b"/data/0") + 200  # within the first tensor
    for damaged in (whole[:middle], whole[:middle] + b"\xff" * 4 + whole[middle + 4 :]):
        path.write_bytes(damaged)
        with pytest.raises(LmadaptError, match="is damaged"):
            train(tmp_path / "model", resume=True)


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("module", "name", "message"),
    [(torch, "save", "model.checkpoints"), (tempfile, "TemporaryFile", "Set TMPDIR")],
)
def test_a_full_disk_ends_the_run_by_name(tmp_path, monkeypatch, module, name, message):
    earlier = lmadapt_torch.train(["a b"], config="static", output=tmp_path / "model")
    monkeypatch.setattr(module, name, full_disk)
    with pytest.raises(LmadaptError, match="No space left") as caught:
        train(tmp_path / "model", memory="128K")
    assert message in str(caught.value)
    assert identical(lmadapt_torch.load(tmp_path / "model"), earlier)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_checkpoint_of_the_first_release_is_refused_by_name_and_kept(tmp_path):
    (folder := tmp_path / "model.checkpoints").mkdir()
    (old := folder / "0123456789abcdef.topics.lda.3.rank0.pt").write_bytes(b"state")
    with pytest.raises(LmadaptError, match=r"model.checkpoints holds checkpoints of version 1"):
        train(tmp_path / "model", resume=True)
    assert old.read_bytes() == b"state"
    train(tmp_path / "model")
    assert not folder.exists()


def test_checkpoints_keep_within_their_share_of_the_time(tmp_path, monkeypatch):
    clock, save = [0.0], torch.save

    def slowly(state, file):
        clock[0] += 4
        save(state, file)

    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(checkpoints, "_FIRST_RATE", 1000)
    monkeypatch.setattr(torch, "save", slowly)
    store, state = Checkpoints(tmp_path, 1, False, Workspace(torch.device("cpu"))), torch.ones(1000)
    store.begin("run")
    n_saved = last = 0
    for done in range(100):
        clock[0] += 10
        if store.save_if_due("stage", done, state, clock[0] - last, final=False):
            n_saved, last = n_saved + 1, clock[0]
        assert 4 * n_saved <= 0.05 * clock[0]
    assert n_saved > 10
    clock[0] += 1000
    assert not store.save_if_due("quick", 1, state, 5, final=True)
    assert store.save_if_due("slow", 1, state, 50, final=True)
