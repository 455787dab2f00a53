"""The file of finished segments, from which `--resume` goes on.

It is JSON Lines, and only ever appended to. Each line names a `recording`. One with a `segment`
and its `number`, or with their `total`, also has a `key`: a hash of the audio and the settings.
One with the mark `closed` voids that recording's earlier lines. Runs over different recordings can
so share an output folder, and with it a journal.

The mark `outdated` says whether the output still has a transcript from before this work began.
Any other transcript in the output is finished, and resuming leaves it as it is.
"""

import itertools
import json
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import xxhash

from lmadapt_torch.errors import notice, reason
from lmadapt_torch.recognisers.audio.sources import Recording
from lmadapt_torch.transcript import Segment

FORMAT_VERSION = 1


@dataclass
class _Work:
    """What has been done of one recording, under one key."""

    segments: dict[int, Segment] = field(default_factory=dict)  # by number
    total: int | None = None  # of its segments, once all are done


class Journal:
    def __init__(
        self, path: Path, ids: Sequence[str], settings: str, present: Set[str], *, resume: bool
    ) -> None:
        """`settings` is a hash of all but the audio that the transcripts depend on.

        The recordings that are `present` have a transcript in the output.
        """
        self.path = path
        self.has_work = False  # of this call, or that this call has resumed
        self._ids = ids
        self._settings = settings
        self._is_broken = False
        self._keys: dict[str, str] = {}  # by recording
        earlier = self._read()
        is_unfinished = not earlier.keys().isdisjoint(ids)
        self._earlier = earlier if resume else {}
        self._outdated = set(ids) & self._marked_outdated() if resume else present
        # Lines that are of no recording may be a user's, unless a run has set out to replace them.
        self.adds_to_output = resume and not any(
            each.get("outdated") and each["recording"] in ids for each in self._records()
        )
        self.standing = present - self._outdated  # whose transcripts stay as they are
        self.passed_over: set[str] = set()  # those of them that the journal has no text of
        self._append([{"recording": name, "outdated": True} for name in present & self._outdated])
        if self.standing:
            notice(
                f"{len(self.standing):,} transcript(s) in the output are finished, and stay as "
                "they are. To make them again, leave out --resume."
            )
        elif resume and not is_unfinished:
            notice("there is no unfinished work to resume, so this starts at the beginning.")
        elif is_unfinished and not resume:
            notice("an earlier run did not finish. This one starts again; --resume would go on.")

    def kept(self, name: str, recording: Recording) -> tuple[list[Segment], bool]:
        """A recording's finished segments before any that is missing, and whether that is all."""
        needs_key = name in self._earlier or name not in self.standing
        if needs_key and (digest := recording.digest()) is not None:
            self._keys[name] = hash_of([self._settings, digest])
        work = self._resumed(name)
        if name in self.standing and (work is None or work.total != len(work.segments)):
            self.passed_over.add(name)
            return [], True
        if work is None:
            if name in self._earlier:
                notice(f"{recording.name} or the options have changed, so it starts again.")
            return [], False
        self.has_work = True
        count = next(number for number in itertools.count() if number not in work.segments)
        work.segments = {number: work.segments[number] for number in range(count)}
        return list(work.segments.values()), count == work.total

    def add(self, segment: Segment, number: int) -> None:
        """`number` is the segment's within its recording."""
        name = segment.recording
        if number not in (self._resumed(name) or _Work()).segments:
            self._append_work(name, {"number": number, "segment": asdict(segment)})

    def end(self, name: str, total: int) -> None:
        self._append_work(name, {"total": total})

    def written(self, names: Sequence[str]) -> None:
        """Notes that the output now has these recordings' new transcripts."""
        renewed = [name for name in names if name in self._outdated]
        self._append([{"recording": name, "outdated": False} for name in renewed])

    def close(self) -> None:
        """Once all is done: deletes the file, unless it holds work on other recordings."""
        if (self._read().keys() | self._marked_outdated()) - set(self._ids):
            self._append([{"recording": name, "closed": True} for name in self._ids])
            return
        with suppress(OSError):
            self.path.unlink()

    def _resumed(self, name: str) -> _Work | None:
        return self._earlier.get(name, {}).get(self._keys.get(name, ""))

    def _marked_outdated(self) -> set[str]:
        """Work without a mark, as in a journal of an earlier release, counts until it is whole."""
        marks: dict[str, bool] = {}
        by_work: dict[str, bool] = {}
        for record in self._records():
            if "key" in record:
                by_work[record["recording"]] = "total" not in record
            else:
                marks[record["recording"]] = record.get("outdated", False)
        return {name for name, is_outdated in (by_work | marks).items() if is_outdated}

    def _read(self) -> dict[str, dict[str, _Work]]:
        """The work in the file, by recording and key."""
        found: dict[str, dict[str, _Work]] = defaultdict(lambda: defaultdict(_Work))
        for record in self._records():
            if "closed" in record:
                found.pop(record["recording"], None)
            if "key" not in record:
                continue
            work = found[record["recording"]][record["key"]]
            work.total = record.get("total", work.total)
            if "segment" in record:
                work.segments[record["number"]] = Segment.of_json(record["segment"])
        return dict(found)

    def _records(self) -> Iterator[dict[str, Any]]:
        """A line that a crash cut short is passed over, and so its work is done again."""
        with suppress(OSError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, KeyError, TypeError):
                    if (record := json.loads(line))["version"] == FORMAT_VERSION:
                        yield record

    def _append_work(self, name: str, values: dict[str, Any]) -> None:
        if name in self._keys:  # a pipe has none
            self._append([{"recording": name, "key": self._keys[name]} | values])

    def _append(self, records: Sequence[dict[str, Any]]) -> None:
        """If the file cannot be written, the work goes on without it."""
        if self._is_broken or not records:
            return
        # The line break comes first, to end any line that was cut short.
        lines = (f"\n{json.dumps({'version': FORMAT_VERSION} | record)}" for record in records)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with open(self.path, "ab", buffering=0, opener=_open_privately) as file:
                data = "".join(lines).encode()
                if file.write(data) < len(data):
                    raise OSError("the disk is full")
            self.has_work |= "key" in records[0]
        except OSError as error:
            self._is_broken = True
            notice(f"{self.path}: cannot be written: {reason(error)}. No more work is kept in it.")


def _open_privately(path: str, flags: int) -> int:
    """The file has all that was said, so only its owner may read it."""
    descriptor = os.open(path, flags, 0o600)
    with suppress(OSError):  # an earlier release's; not all file systems have modes
        os.chmod(path, 0o600)  # noqa: PTH101
    return descriptor


def hash_of(values: list[Any]) -> str:
    """Hashes anything that JSON can hold."""
    return xxhash.xxh3_128_hexdigest(json.dumps(values).encode())
