"""What an archive gives: notes for each story, and the documents that they came from."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.text import Documents

_SHOWN = 3


class ArchiveDocument(NamedTuple):
    doc: str  # its id; or its path in a folder; or else FILE#NUMBER
    source: str | None  # its file
    score: float  # the tf-idf cosine with what was said
    weight: float  # up to 1: the share of its text that served as notes


Retrieved = dict[str, list[ArchiveDocument]]  # by id, best first


@dataclass(frozen=True)
class FoundNotes:
    """The notes that an archive has given.

    Only the stories that some document fits are numbered.
    """

    documents: Documents | None  # sorted by story; None if nothing fits
    stories: NDArray[np.int64]  # [documents]
    assigned: NDArray[np.int64]  # [utterances] their stories, or -1
    used: Sequence[Sequence[ArchiveDocument]]  # [stories]

    def by_id(self, ids: Iterable[str]) -> Retrieved:
        """What was retrieved, under the id [utterances] that each is to be listed by."""
        found: Retrieved = {}
        for name, story in dict.fromkeys(zip(ids, self.assigned.tolist(), strict=True)):
            found.setdefault(name, []).extend(self.used[story] if story >= 0 else ())
        return {name: best_first(own) for name, own in found.items()}

    def by_spans(self, cuts: Sequence[int], spans: Mapping[str, tuple[int, int]]) -> Retrieved:
        """Where the utterances are pieces of a text, between `cuts`; for other spans of it."""
        found = {}
        for name, (start, end) in spans.items():
            stories = set(self.assigned[bisect_right(cuts, start) - 1 : bisect_left(cuts, end)]) - {
                -1
            }
            found[name] = best_first(each for story in sorted(stories) for each in self.used[story])
        return found


def best_first(documents: Iterable[ArchiveDocument]) -> list[ArchiveDocument]:
    """Returns the documents best first. One that is repeated stands where it weighed most."""
    kept: dict[tuple[str, str | None], ArchiveDocument] = {}
    for each in sorted(documents, key=lambda each: (-each.weight, -each.score)):
        kept.setdefault((each.doc, each.source), each)
    return list(kept.values())


def most_used(retrieved: Retrieved) -> list[tuple[ArchiveDocument, list[str]]]:
    """Each document and the ids that it served, from the one that weighed most in all."""
    uses: dict[tuple[str, str | None], dict[str, ArchiveDocument]] = {}
    for name, own in retrieved.items():
        for each in own:
            uses.setdefault((each.doc, each.source), {})[name] = each
    ordered = sorted(uses.values(), key=lambda by_id: -sum(each.weight for each in by_id.values()))
    return [(best_first(by_id.values())[0], list(by_id)) for by_id in ordered]


def retrieved_summary(retrieved: Retrieved | None) -> str | None:
    """How many documents were used, and the chief ones."""
    if retrieved is None:
        return None
    if not (used := most_used(retrieved)):
        return "none; no document of the archive fits"
    names = ", ".join(each.doc for each, _ in used[:_SHOWN])
    return f"{len(used):,} document(s): {names}{', ...' if len(used) > _SHOWN else ''}"


def retrieved_records(retrieved: Retrieved | None) -> dict[str, Any]:
    """The key of --json, if there was an archive."""
    if retrieved is None:
        return {}
    return {
        "retrieved": {name: [each._asdict() for each in own] for name, own in retrieved.items()}
    }
