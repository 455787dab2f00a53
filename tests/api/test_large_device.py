"""Work on a device that has room: it stays there, in as few operations as a small job takes."""

from functools import partial

import pytest
import torch

import lmadapt_torch
from benchmarks.scale.corpus import write_corpus
from lmadapt_torch import LmadaptError
from lmadapt_torch.distributed import Workspace, scratch
from lmadapt_torch.files import blocks
from lmadapt_torch.monitor import TrainLoop
from lmadapt_torch.tensors import work_size
from tests.support.simulated_device import MEMORY, OPERATIONS, WAITS, simulated_device
from tests.support.systems import identical

BRIEF = {"topics.warm_passes": 2, "topics.passes": 1, "classes.passes": 2, "mixer.epochs": 1}
BRIEF |= {"mixer.protocols": ["causal"], "topics.n_topics": 4}
MIXTURE = BRIEF | {"adapters": "mixture", "topics.step": "sparse"}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthetic")
    sizes = {"dev": 4000, "small": 100_000, "large": 1_000_000}
    for seed, (name, n_words) in enumerate(sizes.items()):
        write_corpus(folder / name, n_words, seed, torch.device("cpu"))
    return folder


@pytest.fixture
def scratch_files(monkeypatch):
    made, make = [], scratch.ScratchFile.__init__
    monkeypatch.setattr(scratch.ScratchFile, "__init__", lambda *args: made.append(make(*args)))
    return made


def train(files, name, settings, **options):
    return lmadapt_torch.train(files / name, dev=files / "dev", set=settings, **options)


@pytest.mark.long
@pytest.mark.parametrize("job", ["5-gram", "default", "mixture", "static scores", "adapted scores"])
def test_ten_times_the_text_takes_no_more_operations_or_waits(files, job, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1 << 20)  # the larger text has six blocks
    with simulated_device(80 << 30) as device:
        model = train(files, "small", BRIEF, device=device) if "scores" in job else None
        static = model and partial(model.score_in_batches, protocol="static")
        work = {
            "5-gram": lambda name: train(files, name, {"adapters": []}, order=5, device=device),
            "default": lambda name: train(files, name, BRIEF, device=device),
            "mixture": lambda name: train(files, name, MIXTURE, device=device),
            "static scores": lambda name: list(static(files / name)),
            "adapted scores": lambda name: model.score(files / name),
        }[job]
        counts = []
        for name in ("small", "small", "large"):
            OPERATIONS.clear()
            WAITS.clear()
            work(name)
            counts.append((OPERATIONS.total(), WAITS.total()))
    (operations, waits), (more_operations, more_waits) = counts[1:]
    n_uploads = 5  # each further block is one copy, for which a GPU does not wait
    assert 0 < more_operations - n_uploads <= 1.05 * operations
    assert 0 < more_waits - n_uploads <= 1.05 * waits


@pytest.mark.long
@pytest.mark.parametrize("settings", [{"adapters": [], "order": 5}, BRIEF, MIXTURE])
def test_a_run_that_fits_in_half_of_the_device_stays_there(
    files, settings, scratch_files, monkeypatch
):
    monkeypatch.setattr("lmadapt_torch.tasks.train.reading.default_host_memory", lambda group: 0)
    with simulated_device() as device:
        before = MEMORY.memory_allocated(device)
        train(files, "large", settings, device=device)
        peak = MEMORY.peak - before
    with simulated_device(2 * peak) as device:
        train(files, "large", settings, device=device)
    assert not scratch_files


@pytest.mark.long
def test_a_full_device_uses_the_host_unless_memory_is_limited(files, scratch_files):
    options = {"config": "static", "order": 5}
    expected = lmadapt_torch.train(files / "large", device="cpu", **options).core.background
    for memory in (None, "24M"):
        with simulated_device(32 << 20) as device:
            model = lmadapt_torch.train(files / "large", device=device, memory=memory, **options)
            assert model.core.background.is_split
            assert identical(model.core.background.index.to("cpu"), expected.index)
            assert bool(scratch_files) == (memory is not None)
            del model


def test_what_is_kept_goes_by_what_is_alive(scratch_files):
    with simulated_device(1000) as device:
        workspace = Workspace(device, 1000, host_memory=500)
        other = torch.zeros(400, dtype=torch.uint8, device=device)
        kept = workspace.keep(torch.zeros(400, dtype=torch.uint8) for _ in range(2))
        assert [each.is_cpu for each in kept] == [True, True] and len(scratch_files) == 1
        del other
        kept.append(torch.zeros(400, dtype=torch.uint8))
        assert kept[2].device == device


def test_batches_follow_the_memory_and_its_limit_without_asking_the_driver(monkeypatch):
    sizes = []
    for capacity in (1 << 20, 1 << 30):
        with simulated_device(capacity) as device, monkeypatch.context() as patch:
            patch.setattr(torch.get_device_module(device), "mem_get_info", None)
            sizes.append(work_size(device, 1, 16))
    assert sizes == [1 << 14, 1 << 24]
    with simulated_device(1 << 30) as device:
        limited = Workspace(device, 6 << 10)
        assert work_size(device, 1, 16) == 64
        del limited
        assert work_size(device, 1, 16) == 1 << 24


def test_running_out_of_memory_says_so_and_the_run_resumes(files, tmp_path, monkeypatch):
    options = {"output": tmp_path / "model", "checkpoint_every": 0, "device": "cpu"}
    checkpoint = TrainLoop.checkpoint

    def and_fail(loop, state):
        checkpoint(loop, state)
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    with monkeypatch.context() as patch:
        patch.setattr(TrainLoop, "checkpoint", and_fail)
        with pytest.raises(LmadaptError, match=r"ran out of memory.*--resume.*lower --memory"):
            train(files, "small", BRIEF, **options)
    assert len(list((tmp_path / "model.checkpoints").iterdir())) == 1
    resumed = train(files, "small", BRIEF, resume=True, **options)
    assert identical(resumed, train(files, "small", BRIEF, device="cpu"))
