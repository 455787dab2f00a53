import os
from types import SimpleNamespace

import pytest
import torch

IS_INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"


@pytest.fixture
def kernel_device():
    """Where a kernel can run."""
    pytest.importorskip("triton")
    if not (IS_INTERPRETED or torch.cuda.is_available()):
        pytest.skip("needs CUDA, or TRITON_INTERPRET=1")
    return "cpu" if IS_INTERPRETED else "cuda"


@pytest.fixture(params=[80, 90])
def compiled(request, monkeypatch):
    """A launch only compiles its kernel, for one kind of GPU. Gives a list of those kernels."""
    triton = pytest.importorskip("triton")
    architecture = request.param
    if IS_INTERPRETED:
        pytest.skip("the interpreter compiles nothing")
    target = triton.backends.compiler.GPUTarget("cuda", architecture, 32)
    driver = SimpleNamespace(
        get_current_target=lambda: target,
        get_current_device=lambda: f"sm_{architecture}",  # Triton keeps its kernels by device
        get_current_stream=lambda device: 0,
    )
    compiled, launch = [], triton.JITFunction.run

    def only_compile(self, *args, warmup, **options):
        kernel = launch(self, *args, warmup=True, **options)
        assert kernel.asm["cubin"] and f".target sm_{architecture}" in kernel.asm["ptx"]
        compiled.append(kernel)

    monkeypatch.setattr(triton.runtime.driver, "_active", driver)
    monkeypatch.setattr(triton.JITFunction, "run", only_compile)
    return compiled
