"""A whole recording's transcript, and those of several as N-best lists."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.transcript import Change, Hypothesis, Segment, TimedWord, join_texts


@dataclass(frozen=True)
class Transcript:
    id: str
    doc: str
    reference: str | None
    segments: Sequence[Segment]
    score_names: tuple[str, ...]  # that this recogniser's hypotheses have

    @property
    def text(self) -> str:
        return join_texts(segment.text for segment in self.segments)

    @property
    def words(self) -> list[TimedWord]:
        return [word for segment in self.segments for word in segment.words]

    @property
    def changes(self) -> list[Change]:
        return [change for segment in self.segments for change in segment.changes]

    @property
    def suggestions(self) -> list[Change]:
        return [change for segment in self.segments for change in segment.suggestions]

    @property
    def language(self) -> str | None:
        return next((segment.language for segment in self.segments if segment.text), None)

    @property
    def first_pass(self) -> str | None:
        """The recogniser's own text, if that was made."""
        texts = [each.first_pass for each in self.segments if each.first_pass is not None]
        return join_texts(texts) if len(texts) == len(self.segments) else None

    @property
    def hypotheses(self) -> Sequence[Hypothesis]:
        """A recording of one segment has that one's list, and any other has only its text."""
        lists = [segment.hypotheses for segment in self.segments if segment.hypotheses]
        if len(lists) == 1:
            return lists[0]
        sums = {name: sum(each[0].scores[name] for each in lists) for name in self.score_names}
        return [Hypothesis(self.text, sums)]


def lists_of_transcripts(transcripts: Sequence[Transcript]) -> NbestLists:
    lists = [transcript.hypotheses for transcript in transcripts]
    hypotheses = [hypothesis for each in lists for hypothesis in each]
    scores = {
        name: np.array([hypothesis.scores[name] for hypothesis in hypotheses], float)
        for name in transcripts[0].score_names
    }
    joined = NbestLists.of(
        name="the audio",
        ids=string_array(transcript.id for transcript in transcripts),
        utterances=np.arange(len(lists)).repeat(list(map(len, lists))),
        texts=string_array(hypothesis.text for hypothesis in hypotheses),
        scores=scores,
        ranks=np.arange(len(hypotheses), dtype=float),
    )
    return replace(
        joined,
        docs=string_array(transcript.doc for transcript in transcripts),
        refs=string_array(transcript.reference for transcript in transcripts),
    )
