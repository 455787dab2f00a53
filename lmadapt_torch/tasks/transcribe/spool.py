"""Encoder outputs that wait on disk for a second pass, so that memory does not grow with them."""

import tempfile
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
import torch

from lmadapt_torch.recognisers import EncoderOutput, Recognised
from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.recognisers.audio.vad import Frames
from lmadapt_torch.tasks.transcribe.stages import Task
from lmadapt_torch.tensors import from_host, to_host


class _Entry(NamedTuple):
    offset: int
    recording: str
    language: str | None
    own: Recognised | None
    has_vad: bool
    dtype: torch.dtype  # of the states


class Spool(AbstractContextManager["Spool"]):
    """Its file has no name, so none is left however the process ends."""

    def __init__(self, with_samples: bool) -> None:
        self._with_samples = with_samples
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed on exit)
        self._entries: dict[int, _Entry] = {}

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._entries)

    def keys(self) -> list[int]:
        return list(self._entries)

    def put(self, key: int, task: Task) -> None:
        clip, states = task.output
        offset = self._file.seek(0, 2)
        samples, numbers, speech = clip.frames
        samples = samples if self._with_samples else samples[:, :0]
        for values in (samples, numbers, speech, to_host(states.float())):
            np.save(self._file, values)
        self._entries[key] = _Entry(
            offset, task.recording, task.language, task.own, clip.has_vad, states.dtype
        )

    def get(self, key: int, device: torch.device) -> Task:
        entry = self._entries[key]
        self._file.seek(entry.offset)
        samples, numbers, speech, states = (np.load(self._file) for _ in range(4))
        clip = Clip(Frames(samples, numbers, speech), entry.has_vad)
        output = EncoderOutput(clip, from_host(states, device).to(entry.dtype))
        return Task(entry.recording, output, entry.language, entry.own)

    def clear(self) -> None:
        self._file.truncate(0)
        self._entries.clear()
