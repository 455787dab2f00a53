"""From encoded clips to finished segments: the searches, the merge and the correction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lmadapt_torch.correction.differences import changes_from, suggestions_from
from lmadapt_torch.notes.term_index import TermIndex
from lmadapt_torch.notes.written_forms import Revision
from lmadapt_torch.recognisers import Fusion, Recognised, Recogniser, SearchOptions
from lmadapt_torch.tasks.transcribe.biasing import Biasing, Passes
from lmadapt_torch.tasks.transcribe.second_pass import SecondPass
from lmadapt_torch.tasks.transcribe.stages import Task, in_groups
from lmadapt_torch.tensors import release_free_memory
from lmadapt_torch.transcript import Segment, TimedText


@dataclass(frozen=True)
class SegmentSearch:
    recogniser: Recogniser
    biasing: Biasing
    beam: int
    n_best: int
    verbatim: bool
    has_archive: bool

    def with_own(self, tasks: Sequence[Task]) -> list[Task]:
        """Decodes each by the recogniser alone, unless that has been done."""
        if all(task.own is not None for task in tasks):
            return list(tasks)

        def in_language(rows: list[int]) -> list[Task]:
            group = [tasks[row] for row in rows]
            found = zip(group, self._decoded(group, None), strict=True)
            return [replace(task, own=own) for task, own in found]

        return in_groups([task.language for task in tasks], in_language)

    def only_pass(self, tasks: Sequence[Task]) -> list[Segment]:
        """Decodes once: with the user's notes, if the protocol is `given`."""

        def in_language(rows: list[int]) -> list[Segment]:
            language = tasks[rows[0]].language
            recordings = [tasks[row].recording for row in rows]
            fusion = self.biasing.fusion(language, recordings)
            terms = [self.biasing.terms(language, each) for each in recordings]
            return self._segments([tasks[row] for row in rows], fusion, terms)

        return in_groups([task.language for task in tasks], in_language)

    def first_pass(self, tasks: Sequence[Task]) -> list[Segment]:
        """Returns the recogniser's own texts, unless they are better after a search."""
        if not self.recogniser.needs.static_model:
            return self._segments(tasks, None, [None] * len(tasks))
        return self.only_pass(tasks)

    def second_pass(
        self, tasks: list[Task], columns: list[int], second: SecondPass
    ) -> list[Segment]:
        """Each task has a column of the notes. Those with none are searched apart."""
        terms = list(map(second.terms, (task.language for task in tasks), columns))

        def of_group(rows: list[int]) -> list[Segment]:
            group = [tasks[row] for row in rows]
            notes = second.notes(group[0].language)
            own = [terms[row] for row in rows]
            if notes is None or (self.recogniser.needs.only_terms and not any(own)):
                return self._segments(group, None, own)
            fusion = self.biasing.adapted_fusion(
                language=group[0].language,
                notes=notes.note_set,
                columns=[columns[row] for row in rows],
                has_notes=any(own) or not self.has_archive,
            )
            return self._segments(group, fusion, own)

        keys = [(task.language, own is None) for task, own in zip(tasks, terms, strict=True)]
        return in_groups(keys, of_group)

    @property
    def _merges(self) -> bool:
        """Whether the search with notes only proposes changes to the recogniser's own text."""
        return self.recogniser.needs.merging and self.biasing.protocol != "static"

    def _options(self, tasks: Sequence[Task]) -> SearchOptions:
        return SearchOptions(tasks[0].language, self.beam, self.n_best, self.verbatim)

    def _decoded(self, tasks: Sequence[Task], fusion: Fusion | None) -> list[Recognised]:
        outputs = [task.output for task in tasks]
        found = self.recogniser.decode(outputs, self._options(tasks), fusion)
        release_free_memory()
        return found

    def _segments(
        self, tasks: Sequence[Task], fusion: Fusion | None, terms: Sequence[TermIndex | None]
    ) -> list[Segment]:
        """Searches the clips. With a fusion, the clips are of one language."""
        fused: Sequence[Recognised | None] = [None] * len(tasks)
        if fusion is not None and self._merges and all(task.own is None for task in tasks):
            outputs = [task.output for task in tasks]
            owns, fused = self.recogniser.decode_both(outputs, self._options(tasks), fusion)
            release_free_memory()
            tasks = [replace(task, own=own) for task, own in zip(tasks, owns, strict=True)]
        elif fusion is not None:
            fused = self._decoded(tasks, fusion)
        tasks = self.with_own(tasks)
        owns = [task.own for task in tasks if task.own is not None]
        bests = [own if other is None else other for own, other in zip(owns, fused, strict=True)]
        kept = owns if self._merges else bests
        passes = {
            row: Passes(_timed(owns[row]), _timed(bests[row]), own_terms, tasks[row].language)
            for row, own_terms in enumerate(terms)
            if own_terms is not None and kept[row].text
        }
        revised = self.biasing.revised(list(passes.values()), merges=self._merges)
        revisions = map(dict(zip(passes, revised, strict=True)).get, range(len(tasks)))
        return list(map(self._segment, tasks, kept, revisions, terms))

    def _segment(
        self, task: Task, kept: Recognised, revision: Revision | None, terms: TermIndex | None
    ) -> Segment:
        """`kept` is the result whose text has been revised, if any has."""
        own = task.own
        assert own is not None
        hypotheses = kept.hypotheses
        if revision is None:
            revision = Revision(_timed(kept))
        else:
            hypotheses = (hypotheses[0]._replace(text=revision.text.text), *hypotheses[1:])
        return Segment(
            recording=task.recording,
            start=task.output.clip.start,
            end=task.output.clip.end,
            text=revision.text.text,
            words=revision.text.words,
            language=task.language,
            first_pass=own.text,
            hypotheses=hypotheses,
            changes=tuple(changes_from(own.text, revision, terms)),
            suggestions=() if terms is None else tuple(suggestions_from(revision, terms)),
        )


def _timed(result: Recognised) -> TimedText:
    return TimedText(result.text, result.words)
