"""Real processes, which meet on loopback."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import pytest
from lightning_fabric.plugins.environments.lightning import find_free_network_port

import lmadapt_torch
from lmadapt_torch.distributed.cluster import Cluster, detect_cluster
from tests.support.processes import LMADAPT, finish, start
from tests.support.systems import SMALL, identical
from tests.support.texts import topical_documents

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
TRAIN, DEV, TEST = (topical_documents(count, seed) for seed, count in enumerate((60, 15, 9)))
SETTINGS = SMALL | {"topics.warm_passes": 150}
ARGUMENTS = ["train", "train.txt", "--dev", "dev.txt", "-o", "model", "--device", "cpu"]
ARGUMENTS += [f"--set={key}={json.dumps(value)}" for key, value in SETTINGS.items()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("train.txt").write_text("\n\n".join(TRAIN))
    Path("dev.txt").write_text("\n\n".join(DEV))


def check_like_one_process(model):
    alone = lmadapt_torch.train(TRAIN, dev=DEV, set=SETTINGS, device="cpu")
    for tables in (lambda m: m.core.background, lambda m: m.core.adapters["retrieval"].counts):
        assert identical(tables(model), tables(alone))
    assert model.eval(TEST).perplexity == pytest.approx(alone.eval(TEST).perplexity, rel=0.005)


def ranks_of(launcher):
    """Once each has written a checkpoint."""
    deadline = time.monotonic() + 120
    while not list(Path().glob("model.checkpoints/*lda*rank1.pt")):
        assert launcher.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)
    children = Path(f"/proc/{launcher.pid}/task/{launcher.pid}/children").read_text().split()
    return [int(n) for n in children if b"spawn_main" in Path(f"/proc/{n}/cmdline").read_bytes()]


@pytest.mark.long
def test_two_processes_end_when_one_dies_and_resume_to_the_same_model():
    earlier = lmadapt_torch.train(["a b"], config="static", output="model")
    command = [*LMADAPT, *ARGUMENTS, "--devices", 2, "--checkpoint-every", 0]
    survivor, victim = ranks_of(launcher := start(command))
    os.kill(victim, signal.SIGKILL)
    status, errors = finish(launcher)
    assert (status, errors.count("\n")) == (1, 1) and "rank 1 died" in errors
    assert not Path(f"/proc/{survivor}").exists()
    assert identical(lmadapt_torch.load("model"), earlier)

    status, errors = finish(start([*command, "--resume"]))
    assert status == 0 and "resuming topics.lda" in errors
    unbroken = lmadapt_torch.train(
        "train.txt", dev="dev.txt", set=SETTINGS, devices=2, device="cpu"
    )
    assert identical(lmadapt_torch.load("model"), unbroken)
    check_like_one_process(unbroken)


@pytest.mark.long
def test_two_torchrun_nodes():
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={find_free_network_port()}"]
    nodes = []
    for number in range(2):  # with folders of their own, they must send each other their tables
        (scratch := Path(f"scratch-{number}").absolute()).mkdir()
        command = [*torchrun, f"--node-rank={number}", *LMADAPT[1:], *ARGUMENTS, "--memory=256K"]
        nodes.append(start(command, {"TMPDIR": str(scratch)}))
    assert [finish(node)[0] for node in nodes] == [0, 0]
    check_like_one_process(lmadapt_torch.load("model"))


@pytest.mark.long
def test_the_variables_of_srun():
    shared = {"SLURM_NTASKS": "2", "SLURM_NNODES": "1", "SLURM_NODEID": "0", "SLURM_JOB_NAME": "lm"}
    shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    tasks = [
        start([*LMADAPT, *ARGUMENTS], shared | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank})
        for rank in "01"
    ]
    results = [finish(task) for task in tasks]
    assert [(status, errors[:5]) for status, errors in results] == [(0, "saved"), (0, "")]
    check_like_one_process(lmadapt_torch.load("model"))


def test_a_batch_script_is_no_rank_but_its_steps_are(monkeypatch):
    job = {
        "NTASKS": 8,
        "NNODES": 2,
        "PROCID": 0,
        "LOCALID": 0,
        "JOB_ID": 7,
        "JOB_NODELIST": "n[1-2]",
    }
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert detect_cluster() is None
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert detect_cluster() == Cluster(4, 2, 0, by_slurm=True)


@pytest.mark.long
def test_an_error_in_the_ranks_is_raised_in_their_launcher():
    Path("bad.jsonl").write_text('{"text": "a b"}\n' * 9 + '{"text": \n')
    before = dict(os.environ)
    with pytest.raises(lmadapt_torch.LmadaptError, match=r"bad.jsonl, line 10"):
        lmadapt_torch.train("bad.jsonl", devices=2, device="cpu")
    assert not {"MASTER_PORT", "LOCAL_RANK"} & (os.environ.keys() - before.keys())
