"""Triton kernels. Each module stands beside the one of its name in `tensors`, which has the twin.

A twin is the PyTorch version of a kernel. It says what the kernel computes, and serves the CPU.
"""

from lmadapt_torch.tensors.kernels.dispatch import with_kernel
