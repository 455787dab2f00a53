"""SLURM's binding of each task to its own GPU, which NCCL may not survive.

Under cgroups a bound task cannot open its neighbours' GPUs, so NCCL's peer-to-peer transport fails
(NVIDIA/nccl issues 1066 and 1948).
"""

import os
import re

import torch

_BINDINGS = ("SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND", "SLURM_TRES_BIND", "SLURM_TRES_PER_TASK")


def may_bind_gpus() -> bool:
    return any(name in os.environ for name in _BINDINGS)


def binding_advice(error: str) -> str:
    """A sentence to add to a failure's message, if the binding is its likely cause."""
    tasks = os.environ.get("SLURM_NTASKS")
    shares_node = tasks != os.environ.get("SLURM_NNODES", "1")
    is_of_gpus = re.search("nccl|cuda", error, re.IGNORECASE)
    if not (may_bind_gpus() and shares_node and is_of_gpus and torch.cuda.device_count() == 1):
        return ""
    return (
        " The likely cause is that SLURM shows each task only its own GPU, which breaks NCCL's "
        "peer-to-peer transport. Give srun --gpus-per-node in place of --gpus-per-task, and no "
        "--gpu-bind."
    )
