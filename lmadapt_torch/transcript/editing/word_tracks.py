"""A track whose lines are single words, each with a time. Words that become one share theirs."""

from collections.abc import Iterator, Sequence

from lmadapt_torch.transcript.editing.lines import spliced
from lmadapt_torch.transcript.editing.tracks import Track
from lmadapt_torch.transcript.timed_text import Edit


class WordTrack(Track):
    def rewritten(self, numbers: range, text: str) -> Iterator[Edit]:
        """The edits of the file by which the lines with these numbers have this text."""
        raise NotImplementedError

    def _within_lines(self, edit: Edit) -> list[Edit]:
        return [edit]

    def _own_splices(self, parts: Sequence[Edit]) -> Iterator[Edit]:
        for numbers, own in self._clusters(parts):
            start = self.offsets[numbers[0]]
            end = self.offsets[numbers[-1]] + len(self.lines[numbers[-1]].text)
            shifted = (Edit(each.start - start, each.end - start, each.new) for each in own)
            text = spliced(self.text[start:end], shifted)
            if len(numbers) == len(text.split()) == 1:
                yield from super()._own_splices(own)
            else:
                yield from self.rewritten(numbers, text.strip())

    def _clusters(self, edits: Sequence[Edit]) -> list[tuple[range, list[Edit]]]:
        """Edits that share a line, with all their lines."""
        clusters: list[tuple[range, list[Edit]]] = []
        for edit in edits:
            numbers = self.lines_of(edit.start, edit.end)
            if clusters and numbers[0] in clusters[-1][0]:
                before, own = clusters.pop()
                clusters.append((range(before.start, numbers.stop), [*own, edit]))
            else:
                clusters.append((numbers, [edit]))
        return clusters
