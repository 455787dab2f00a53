"""The shape of a cluster, and joining the ranks that torchrun or SLURM started, by Fabric."""

import logging
import os
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, Literal, NamedTuple

import torch

from lmadapt_torch.distributed.process_group import (
    DistributedGroup,
    ProcessGroup,
    binding_advice,
    may_bind_gpus,
)
from lmadapt_torch.errors import LmadaptError

RENDEZVOUS = ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK")
DEFAULT_TIMEOUT = 1800.0


class Cluster(NamedTuple):
    devices: int  # on each node
    nodes: int
    local_rank: int = 0
    by_slurm: bool = False
    timeout: float = DEFAULT_TIMEOUT  # seconds that a rank waits for the others

    @property
    def size(self) -> int:
        return self.devices * self.nodes


def detect_cluster() -> Cluster | None:
    """The one that this process is a rank of, going by its environment."""
    found = os.environ
    try:
        if {"RANK", "LOCAL_RANK", "WORLD_SIZE"} <= found.keys():
            size = int(found["WORLD_SIZE"])
            rank = int(found["LOCAL_RANK"])
            by_slurm = False
            nodes = size // int(found.get("LOCAL_WORLD_SIZE", size))
        elif {"SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID"} <= found.keys():
            size = int(found["SLURM_NTASKS"])
            rank = int(found["SLURM_LOCALID"])
            by_slurm = True
            nodes = int(found.get("SLURM_NNODES", found.get("SLURM_JOB_NUM_NODES", 1)))
            if "SLURM_JOB_ID" in found and "SLURM_JOB_NODELIST" in found:
                size = int(found.get("SLURM_STEP_NUM_TASKS", 1))  # a batch script itself is no rank
        else:
            return None
    except (ValueError, ZeroDivisionError) as error:
        raise LmadaptError(f"the launcher's variables cannot be read: {error}.") from error
    if size > 1 and (nodes < 1 or size % nodes):
        raise LmadaptError(f"{size} processes cannot be shared evenly among {nodes} nodes.")
    return Cluster(size // nodes, nodes, rank, by_slurm) if size > 1 else None


def requested_cluster(devices: int | None, nodes: int | None) -> Cluster:
    """The cluster that --devices and --nodes ask for.

    They must agree with a launcher that started this process.
    """
    started = detect_cluster()
    default = started or Cluster(1, 1)
    devices = default.devices if devices is None else devices
    cluster = Cluster(devices, default.nodes if nodes is None else nodes)
    if min(cluster.devices, cluster.nodes) < 1:
        raise LmadaptError("--devices and --nodes must be at least 1.")
    if started and started.size != cluster.size:
        raise LmadaptError(
            f"the launcher started {started.size} processes, but --devices and --nodes make "
            f"{cluster.size}."
        )
    return cluster


def rank_devices(cluster: Cluster, device: torch.device) -> list[torch.device]:
    """For each local rank, its device as this process sees it."""
    count = cluster.devices
    if device.type not in ("cpu", "cuda") or device.index is not None:
        raise LmadaptError(
            "with several processes, --device is cpu or cuda. Choose GPUs by CUDA_VISIBLE_DEVICES."
        )
    if device.type == "cpu":
        return [device] * count
    if (visible := torch.cuda.device_count()) >= count:
        return [torch.device("cuda", number) for number in range(count)]
    # `srun --gpus-per-task` shows each task only its own.
    if cluster.by_slurm and visible and may_bind_gpus():
        return [torch.device("cuda", 0)] * count
    raise LmadaptError(f"--devices is {count}, but this process sees {visible} GPUs.")


def _share_of_cores(group: ProcessGroup) -> int:
    """This rank's cores, over the ranks that may run on them. Under CPU binding it has them all."""
    bound = hasattr(os, "sched_getaffinity")
    cores = os.sched_getaffinity(0) if bound else set(range(os.cpu_count() or 1))
    host = socket.gethostname()
    others = group.all_gather((host, cores))
    return max(1, len(cores) // sum(name == host and bool(cores & own) for name, own in others))


@contextmanager
def join_cluster(
    cluster: Cluster, device: torch.device
) -> Iterator[tuple[ProcessGroup, torch.device]]:
    """The process group, by NCCL on GPUs and gloo on CPUs, and this rank's device."""
    from lightning_fabric.plugins.environments.slurm import SLURMEnvironment
    from lightning_fabric.plugins.environments.torchelastic import TorchElasticEnvironment

    if cluster.by_slurm:  # Lightning refuses a job that gives only --ntasks
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(cluster.devices))
    was_joined = torch.distributed.is_initialized()
    threads = torch.get_num_threads()
    threads_given = "OMP_NUM_THREADS" in os.environ
    try:
        with warnings.catch_warnings(action="ignore"):  # its advice on settings that are ours
            environment = SLURMEnvironment(False) if cluster.by_slurm else TorchElasticEnvironment()
            fabric = make_fabric(cluster, device, "popen", environment)
            fabric.launch()
    except (RuntimeError, ValueError, KeyError, OSError) as error:
        raise rendezvous_error(cluster, str(error).strip().splitlines()[0]) from error
    group = DistributedGroup(fabric.device)
    share = _share_of_cores(group)
    if not threads_given:  # Lightning has divided the cores by the ranks, even those bound to one
        os.environ.pop("OMP_NUM_THREADS", None)
        torch.set_num_threads(min(threads, share))
    yield group, fabric.device
    if not was_joined:
        torch.distributed.destroy_process_group()


def rendezvous_error(cluster: Cluster, cause: str) -> LmadaptError:
    return LmadaptError(
        f"the {cluster.size} processes could not meet: {cause}{binding_advice(cause)}"
    )


def make_fabric(
    cluster: Cluster, device: torch.device, start: Literal["popen", "spawn"], environment: Any
) -> Any:
    from lightning_fabric import Fabric
    from lightning_fabric.strategies.ddp import DDPStrategy

    # By default NCCL's watchdog ends the process when a rank is lost. This way it raises.
    if device.type == "cuda":
        os.environ.setdefault("TORCH_NCCL_BLOCKING_WAIT", "1")
    logging.getLogger("lightning_fabric").setLevel(logging.WARNING)
    strategy = DDPStrategy(
        parallel_devices=rank_devices(cluster, device),
        cluster_environment=environment,
        timeout=timedelta(seconds=cluster.timeout),
        start_method=start,
    )
    return Fabric(accelerator=device.type, strategy=strategy, num_nodes=cluster.nodes)


def node_rank(cluster: Cluster) -> int:
    """Several nodes find each other by the variables that Lightning uses."""
    if cluster.nodes == 1:
        return 0
    given = os.environ.get("NODE_RANK", "")
    if not (
        os.environ.keys() >= set(RENDEZVOUS) and given.isdecimal() and int(given) < cluster.nodes
    ):
        raise LmadaptError(
            f"for --nodes {cluster.nodes}, start with torchrun or srun; or set "
            f"{', '.join(RENDEZVOUS)} (from 0) on each node."
        )
    return int(given)
