"""What is asked of Lightning and of CUDA, which can be checked without a GPU."""

import os
import threading
from datetime import timedelta

import pytest
import torch
from lightning_fabric.accelerators import cuda
from lightning_fabric.plugins.environments.slurm import SLURMEnvironment

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.distributed import cluster
from lmadapt_torch.distributed.cluster import Cluster, make_fabric, rank_devices, rendezvous_error
from lmadapt_torch.distributed.process_group import DistributedGroup, ProcessGroup
from tests.support.ranks import on_ranks

CUDA = torch.device("cuda")


@pytest.fixture
def one_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(cuda, "num_cuda_devices", lambda: 1)
    monkeypatch.setattr(os, "environ", dict(os.environ))


def test_a_task_of_srun_that_sees_only_its_own_gpu_uses_it(one_gpu):
    job = {
        "NTASKS": 4,
        "NTASKS_PER_NODE": 4,
        "LOCALID": 3,
        "PROCID": 3,
        "NODEID": 0,
        "GPUS_PER_TASK": 1,
    }
    os.environ |= {f"SLURM_{name}": str(value) for name, value in job.items()}
    fabric = make_fabric(Cluster(4, 1, 3, True, 90), CUDA, "popen", SLURMEnvironment(False))
    assert (fabric.device, fabric.strategy.num_processes) == (torch.device("cuda", 0), 4)
    assert fabric.strategy._timeout == timedelta(seconds=90)
    assert os.environ["TORCH_NCCL_BLOCKING_WAIT"] == "1"


@pytest.mark.parametrize(
    ("job", "error", "is_named"),
    [
        ({"NTASKS": 4, "NNODES": 1, "GPUS_PER_TASK": 1}, "NCCL error: unhandled cuda error", True),
        ({"NTASKS": 4, "NNODES": 4, "GPUS_PER_TASK": 1}, "NCCL error: unhandled cuda error", False),
        ({"NTASKS": 4, "NNODES": 1, "GPUS_PER_NODE": 4}, "NCCL error: unhandled cuda error", False),
        ({"NTASKS": 4, "NNODES": 1, "GPUS_PER_TASK": 1}, "connection closed by peer", False),
    ],
)
def test_a_failure_names_slurms_binding_where_that_is_likely(one_gpu, job, error, is_named):
    os.environ |= {f"SLURM_{name}": str(value) for name, value in job.items()}
    with pytest.raises(LmadaptError) as lost, DistributedGroup._contact(ProcessGroup()):
        raise RuntimeError(error)
    for message in (lost.value, rendezvous_error(Cluster(4, 1), error)):
        assert ("--gpus-per-node" in str(message)) == is_named


@pytest.mark.parametrize("by_slurm", [False, True])
def test_ranks_that_would_share_a_gpu_are_refused(one_gpu, by_slurm):
    with pytest.raises(LmadaptError, match="sees 1 GPUs"):
        rank_devices(Cluster(4, 1, 0, by_slurm), CUDA)


def test_no_gpu_is_touched_before_a_rank_has_its_own(monkeypatch):
    """Here any tensor on `cuda` would fail, so reaching the launcher shows that none was made."""
    monkeypatch.setattr(torch, "zeros", None)
    monkeypatch.setattr(
        "lmadapt_torch.tasks.train.job.TrainingJob.run", lambda job, shape: job.device
    )
    assert lmadapt_torch.train(["a"], device="cuda", devices=2) == CUDA


@pytest.mark.parametrize(
    ("cores", "expected"), [([range(8), range(8, 16)], 8), ([range(8)] * 2, 4)]
)
def test_a_rank_that_is_bound_to_cores_keeps_them_all(monkeypatch, cores, expected):
    own = threading.local()
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: own.cores, raising=False)

    def share(group):
        own.cores = set(cores[group.rank])
        return cluster._share_of_cores(group)

    assert on_ranks(2, share) == [expected] * 2
