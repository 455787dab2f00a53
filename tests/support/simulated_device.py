"""A second device on a CPU build of torch.

Its tensors wrap CPU tensors. As on CUDA, mixing devices or calling `.numpy()` is an error, and so
is taking more memory than it has. Its graphs replay the operations that were captured, on the same
tensors, and refuse any wait.
"""

import gc
import weakref
from collections import Counter
from contextlib import contextmanager, nullcontext
from functools import cache

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

from lmadapt_torch.tensors import free_memory

NAME = "simulated"
aten = torch.ops.aten
# These take index tensors from the host on CUDA too, or exist to cross devices.
MAY_MIX = {aten.copy_, aten._to_copy, aten.index, aten.index_put_, aten._index_put_impl_}

INDEXING = {aten.index, aten.index_put_, aten._index_put_impl_}
OPERATIONS = Counter()  # on the device, by the operation and whether an operand was sparse
WAITS = Counter()  # transfers, and operations for whose value or shape a host would wait


class Memory:
    """The bytes of the storages that are alive on the device.

    What a kernel uses inside is not seen.
    """

    def __init__(self):
        self.capacity, self.peak, self._sizes, self._total = 16 << 30, 0, {}, 0

    def add(self, storage):
        if (key := id(storage)) in self._sizes:
            return
        if self._total + storage.nbytes() > self.capacity:
            raise torch.OutOfMemoryError(f"the simulated device is out of memory, at {self._total}")
        self._sizes[key] = storage.nbytes()
        self._total += storage.nbytes()
        self.peak = max(self.peak, self._total)
        weakref.finalize(storage, self._drop, key)

    def _drop(self, key):
        self._total -= self._sizes.pop(key)

    # As `torch.cuda` has them.
    def mem_get_info(self, device):
        return self.capacity - self._total, self.capacity

    def memory_allocated(self, device):
        return self._total

    memory_reserved = memory_allocated

    def max_memory_allocated(self, device):
        return self.peak

    def reset_peak_memory_stats(self, device):
        self.peak = self._total


MEMORY = Memory()


class Graph:
    """As `torch.cuda.CUDAGraph`. A capture leaves every tensor as it was."""

    capturing = None
    replays = 0

    def __init__(self):
        self.calls, self.saved = [], []

    def before(self, func, args, kwargs):
        named = dict(zip((each.name for each in func._schema.arguments), args, strict=False))
        for each in func._schema.arguments:
            if each.alias_info and each.alias_info.is_write:
                written = (named | kwargs).get(each.name)
                mapped(lambda tensor: self.saved.append((tensor, tensor.clone())), written)

    def replay(self):
        Graph.replays += 1
        with _disable_current_modes():
            for func, args, kwargs, result in self.calls:
                new = func(*args, **kwargs)
                if not any(each.alias_info for each in func._schema.returns):
                    for kept, value in zip(tree_leaves(result), tree_leaves(new), strict=True):
                        if torch.is_tensor(kept) and kept.data_ptr() != value.data_ptr():
                            kept.copy_(value)


@contextmanager
def capture(graph, stream, capture_error_mode):
    Graph.capturing, n_waits = graph, WAITS.total()
    try:
        yield
    finally:
        Graph.capturing = None
        with _disable_current_modes():
            for tensor, old in reversed(graph.saved):
                tensor.copy_(old)
        graph.saved.clear()
    assert WAITS.total() == n_waits, f"a graph has captured a wait; the last kinds are in {WAITS}"


class Stream:
    def __init__(self, device=None):
        pass

    def wait_stream(self, other):
        pass


class SimulatedTensor(torch.Tensor):
    @staticmethod
    def __new__(cls, inner):
        dense = inner.layout == torch.strided
        if dense:
            MEMORY.add(inner.untyped_storage())
        tensor = torch.Tensor._make_wrapper_subclass(
            cls,
            inner.shape,
            strides=inner.stride() if dense else None,
            storage_offset=inner.storage_offset() if dense else None,
            dtype=inner.dtype,
            device=torch.device(NAME, 0),
            dispatch_layout=True,
        )
        tensor.held = inner
        return tensor

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return run(func, args, kwargs or {})

    def __repr__(self):
        return f"simulated {self.held!r}"

    def tolist(self):
        WAITS["tolist"] += 1
        return self.held.tolist()


def _record(func, held, args, crosses):
    sparse = any(tensor.layout != torch.strided for tensor in held)
    OPERATIONS[func, sparse] += 1
    masks = func.overloadpacket in INDEXING and any(
        index is not None and index.dtype == torch.bool for index in args[1]
    )
    asks = {torch.Tag.dynamic_output_shape, torch.Tag.data_dependent_output} & set(func.tags)
    if crosses or masks or (asks and func.overloadpacket not in INDEXING):
        WAITS[str(func)] += 1


def mapped(work, value):
    """torch's own `tree_map` would take most of the time."""
    if isinstance(value, torch.Tensor):
        return work(value)
    if isinstance(value, list | tuple):
        return (
            [mapped(work, item) for item in value]
            if type(value) is list
            else tuple(mapped(work, item) for item in value)
        )
    if isinstance(value, dict):
        return {key: mapped(work, item) for key, item in value.items()}
    return value


def run(func, args, kwargs):
    tensors = []
    mapped(tensors.append, (args, kwargs))
    ours = {id(tensor.held): tensor for tensor in tensors if isinstance(tensor, SimulatedTensor)}
    on_host = [t for t in tensors if not isinstance(t, SimulatedTensor) and t.dim() > 0]
    if ours and on_host:
        host_first = not isinstance(args[0], SimulatedTensor) and func.overloadpacket != aten.copy_
        if func.overloadpacket not in MAY_MIX or host_first:
            raise RuntimeError(f"{func} mixes tensors of the CPU and of the simulated device")
    target = kwargs.get("device")
    stays = bool(ours) if target is None else torch.device(target).type == NAME
    if target is not None:
        kwargs = {**kwargs, "device": torch.device("cpu")}
    inner_args, inner_kwargs = mapped(lambda x: getattr(x, "held", x), (args, kwargs))
    if graph := Graph.capturing:
        graph.before(func, inner_args, inner_kwargs)
    result = func(*inner_args, **inner_kwargs)
    if graph and stays:
        graph.calls.append((func, inner_args, inner_kwargs, result))
    if ours or stays:
        crosses = bool(on_host) or (bool(ours) and not stays)
        _record(func, [t.held for t in ours.values()], args, crosses)
    if not stays or (func.overloadpacket == aten.copy_ and on_host and args[0] is on_host[0]):
        return result

    def wrap(value):
        return ours[id(value)] if id(value) in ours else SimulatedTensor(value)

    return mapped(wrap, result)


class Dispatch(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return run(func, args, kwargs or {})


class Constructors(TorchFunctionMode):
    """Calls that torch answers before they reach the dispatcher."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func is torch.sparse_csr_tensor and isinstance(args[0], SimulatedTensor):
            parts = [part.held for part in args[:3]]
            return SimulatedTensor(func(*parts, *args[3:], **{**kwargs, "device": "cpu"}))
        if func is torch.Tensor.values and isinstance(args[0], SimulatedTensor):
            return SimulatedTensor(args[0].held.values())
        if func is torch.Tensor.__setitem__ and isinstance(args[0], SimulatedTensor):
            value = args[2]
            if not isinstance(value, torch.Tensor):
                value = torch.full((), value, dtype=args[0].dtype, device=args[0].device)
            return func(args[0], args[1], value)
        return func(*args, **kwargs)


@cache
def register():
    _setup_privateuseone_for_python_backend(NAME)
    figures = ("mem_get_info", "memory_allocated", "memory_reserved", "max_memory_allocated")
    for name in (*figures, "reset_peak_memory_stats"):
        setattr(torch.get_device_module(NAME), name, getattr(MEMORY, name))
    for_graphs = {"CUDAGraph": Graph, "graph": capture, "Stream": Stream, "current_stream": Stream}
    for name, value in (for_graphs | {"device": nullcontext, "stream": nullcontext}).items():
        setattr(torch.get_device_module(NAME), name, value)


@contextmanager
def simulated_device(capacity=16 << 30):
    register()
    gc.collect()
    MEMORY.capacity, MEMORY.peak = capacity + MEMORY.memory_allocated(None), 0
    free_memory(torch.device(NAME, 0))  # as at the start of a job
    with Constructors(), Dispatch(), torch.autograd.set_multithreading_enabled(False):
        yield torch.device(NAME, 0)
