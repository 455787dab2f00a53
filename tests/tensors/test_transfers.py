import threading

import pytest
import torch

from lmadapt_torch.tensors import chain_ahead, read_ahead, transfers
from lmadapt_torch.tensors import memory as host_memory


@pytest.mark.parametrize("kind", [torch.bool, torch.int16, torch.float64])
def test_copies_in_pieces_give_the_same_bytes(other_device, monkeypatch, kind):
    monkeypatch.setattr(transfers, "PIECE_BYTES", 24)
    whole = (torch.arange(350) % 3).view(50, 7).to(kind)
    for values in (whole, whole.T, whole[3:], whole[:0], whole[1, 1]):
        there = transfers.uploaded(values, other_device)
        assert there.device.type == other_device.type and there.shape == values.shape
        assert b"".join(transfers.downloaded(there)) == values.numpy().tobytes()


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_reading_ahead_keeps_the_order_and_stops_at_its_depth(depth):
    threads = []

    def items():
        for number in range(20):
            threads.append(threading.current_thread())
            yield number
        raise KeyError

    found = []
    with pytest.raises(KeyError):
        for number in read_ahead(items(), depth):
            assert len(threads) <= number + 1 + depth
            found.append(number)
    assert found == list(range(20))
    assert (threading.current_thread() in threads) == (depth == 0)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("7:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_hosts_memory_is_within_the_limit_of_its_job(tmp_path, monkeypatch, line, file):
    (tmp_path / "own").write_text(f"3:cpu,cpuacct:/job\n{line}\n")
    (tmp_path / file).with_name("step").mkdir(parents=True)
    (tmp_path / file).with_name("step").joinpath("memory.max").write_text("max\n")
    monkeypatch.setattr(host_memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(host_memory, "_OWN_CGROUPS", tmp_path / "own")
    assert host_memory.available_host_memory() > 0
    (tmp_path / file).write_text("1000\n")
    assert host_memory.available_host_memory() == 0


def test_later_streams_are_read_before_their_turn_and_keep_their_order():
    begun = [threading.Event() for _ in range(4)]

    def stream(number):
        begun[number].set()
        yield from (number, number)

    items = chain_ahead((read_ahead(stream(number), 1) for number in range(4)), 2)
    assert next(items) == 0
    assert begun[2].wait(30) and not begun[3].is_set()
    assert list(items) == [0, 1, 1, 2, 2, 3, 3]
