"""The file of finished segments, from which `--resume` goes on.

It is JSON Lines, and only ever appended to. A line has a `key`, which is a hash of the recording's
id, its content and the settings, and then a `segment` or the mark `end`.
"""

import json
import os
from collections import defaultdict
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import xxhash

from lmadapt_torch.errors import notice, reason
from lmadapt_torch.speech.audio import Recording
from lmadapt_torch.transcript import Segment

FORMAT_VERSION = 1


class Journal(AbstractContextManager["Journal"]):
    def __init__(self, path: Path, settings: str, resume: bool) -> None:
        """`settings` is a hash of all but the audio that the transcript depends on."""
        self.path = path
        self._settings = settings
        self._file: IO[bytes] | None = None
        self._is_broken = False
        self._keys: dict[str, str] = {}  # by recording
        self._segments: dict[str, dict[float, Segment]] = defaultdict(dict)  # by key and start
        self._ended: set[str] = set()  # keys
        self.has_work = False  # of this call, or that this call has resumed
        if not os.path.exists(path):  # noqa: PTH110 (never raises)
            if resume:
                notice("there is no unfinished work to resume, so this starts at the beginning.")
        elif resume:
            self._read()
        else:
            notice("an earlier run did not finish. This one starts again; --resume would go on.")

    def __exit__(self, *error: object) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()

    def kept(self, name: str, recording: Recording) -> tuple[list[Segment], bool]:
        """A recording's finished segments, and whether they are all of it."""
        if (digest := recording.digest()) is None:
            return [], False
        key = self._keys[name] = hash_of([self._settings, name, digest])
        if key not in self._segments and key not in self._ended:
            if any(name == _recording_of(each) for each in self._segments.values()):
                notice(f"{recording.name} or the options have changed, so it starts again.")
            return [], False
        self.has_work = True
        return [segment for _, segment in sorted(self._segments[key].items())], key in self._ended

    def add(self, segment: Segment) -> None:
        key = self._keys.get(segment.recording)
        if key is not None and segment.start not in self._segments.get(key, ()):
            self._append({"key": key, "segment": asdict(segment)})

    def end(self, name: str) -> None:
        if (key := self._keys.get(name)) is not None and key not in self._ended:
            self._append({"key": key, "end": True})

    def remove(self) -> None:
        self.__exit__()
        with suppress(OSError):
            self.path.unlink()

    def _read(self) -> None:
        with self.path.open("rb") as file:
            for line in file:
                # A line that a crash cut short is passed over, and its work done again.
                with suppress(ValueError, KeyError, TypeError):
                    record = json.loads(line)
                    if record["version"] != FORMAT_VERSION:
                        continue
                    if "segment" in record:
                        segment = Segment.of_json(record["segment"])
                        self._segments[record["key"]][segment.start] = segment
                    else:
                        self._ended.add(record["key"])

    def _append(self, record: dict[str, Any]) -> None:
        """If the file cannot be written, the work goes on without it."""
        if self._is_broken:
            return
        try:
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self.path.open("ab")
                self._file.write(b"\n" * bool(self._file.tell()))
            self._file.write(json.dumps({"version": FORMAT_VERSION} | record).encode() + b"\n")
            self._file.flush()
            self.has_work = True
        except OSError as error:
            self._is_broken = True
            notice(f"{self.path}: cannot be written: {reason(error)}. --resume will start again.")


def hash_of(values: list[Any]) -> str:
    """Of anything that JSON can hold."""
    return xxhash.xxh3_128_hexdigest(json.dumps(values).encode())


def _recording_of(segments: dict[float, Segment]) -> str | None:
    return next((segment.recording for segment in segments.values()), None)
