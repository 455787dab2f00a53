"""Encoder outputs that wait on disk for a second pass, so that memory does not grow with them."""

import tempfile
from contextlib import AbstractContextManager

import numpy as np
import torch

from lmadapt_torch.speech.audio import Clip
from lmadapt_torch.speech.audio.vad import Frames
from lmadapt_torch.speech.recognisers import EncoderOutput
from lmadapt_torch.speech.stages import Task
from lmadapt_torch.tensors import from_host, to_host


class Spool(AbstractContextManager["Spool"]):
    """Its file has no name, so none is left however the process ends. Samples are not kept."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed on exit)
        self._entries: dict[int, tuple[int, str, str | None, bool]] = {}

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._entries)

    def keys(self) -> list[int]:
        return list(self._entries)

    def put(self, key: int, task: Task) -> None:
        clip, states = task.output
        offset = self._file.seek(0, 2)
        for values in (clip.frames.numbers, clip.frames.speech, to_host(states.half())):
            np.save(self._file, values)
        self._entries[key] = offset, task.recording, task.language, clip.has_vad

    def get(self, key: int, device: torch.device) -> Task:
        offset, recording, language, has_vad = self._entries[key]
        self._file.seek(offset)
        numbers, speech, states = (np.load(self._file) for _ in range(3))
        clip = Clip(Frames(np.zeros((len(numbers), 0), np.float32), numbers, speech), has_vad)
        return Task(recording, EncoderOutput(clip, from_host(states, device).float()), language)

    def clear(self) -> None:
        self._file.truncate(0)
        self._entries.clear()
