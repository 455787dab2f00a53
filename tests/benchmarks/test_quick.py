import pytest
import torch

from benchmarks.quick import quick
from benchmarks.quick.inputs import Inputs
from benchmarks.quick.jobs import JOBS, Job
from benchmarks.records import blocks_of
from tests.support.simulated_device import simulated_device
from tests.support.texts import topical_documents

LETTERS = str.maketrans("0123456789", "klmnopqrst")


@pytest.mark.long
def test_every_job_agrees_on_another_device(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(quick, "REPEAT_BELOW", 0)
    inputs = Inputs([text.translate(LETTERS) for text in topical_documents(48, 0)], tmp_path)
    jobs = [job._replace(peer=None) if "ARPA" in job.name else job for job in JOBS]  # too little
    with simulated_device() as device:
        assert quick.run_jobs(jobs, inputs, device) == []
    by_peer, by_device = blocks_of(capsys.readouterr().out)
    assert [row[0] for row in by_peer[1:]] == [row[0] for row in by_device[1:]]
    assert len(by_device) == len(JOBS) + 1


def test_a_device_that_disagrees_is_reported_with_its_memory(tmp_path, capsys):
    def set_up(inputs, device):
        def work():
            torch.empty(5_000_000, device=device)
            return lambda: 100 if device.type == "cpu" else 102

        return work

    jobs = [Job("strict", "figure", 0.01, set_up), Job("loose", "figure", 0.03, set_up)]
    with simulated_device() as device:
        assert quick.run_jobs(jobs, Inputs([], tmp_path), device) == ["strict"]
    rows = blocks_of(capsys.readouterr().out)[1][1:]
    assert [row[-1] for row in rows] == ["NO", "yes"]
    assert 0.02 <= float(rows[0][3].split()[0]) < 0.2
