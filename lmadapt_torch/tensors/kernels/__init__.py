"""Triton kernels. Each module has the name of the one with its twins, and is loaded by that name.

A twin is the PyTorch version of a kernel. It says what the kernel computes, and serves the CPU.
"""

from lmadapt_torch.tensors.kernels.dispatch import start_kernels, with_kernel
