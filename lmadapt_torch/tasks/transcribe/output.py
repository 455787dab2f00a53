"""A recording's transcript, and where it goes in which format."""

import json
import os
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import IO, cast

import numpy as np

from lmadapt_torch.errors import LmadaptError, check_choice
from lmadapt_torch.files import FilePath, check_output, open_output
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.known_formats import foreign_format, is_media
from lmadapt_torch.files.paths import (
    STANDARD_STREAM,
    can_be_read_twice,
    content_suffix,
    is_folder,
    safe_parts,
)
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.limits import TRANSCRIPT_FORMATS
from lmadapt_torch.nbest import NbestLists, OutputFormat, output_lines
from lmadapt_torch.nbest.lists import format_of
from lmadapt_torch.tasks.transcribe.journal import Journal
from lmadapt_torch.transcript import (
    SUBTITLE_FORMATS,
    Change,
    Hypothesis,
    Segment,
    TimedWord,
    bare_words,
    join_texts,
    subtitle_lines,
    word_column,
)
from lmadapt_torch.transcript.references import without_spaces

_FORMAT_OF_SUFFIX = {
    ".srt": "srt",
    ".vtt": "vtt",
    ".ctm": "ctm",
    ".txt": "text",
    ".text": "text",
}
_ID_IN_A_LINE = {"jsonl": rb'"id": ?("(?:[^"\\]|\\.)*")', "trn": rb"\(([^()]*)\)\s*$"}
# Like the foreign formats, these are not written. Any unknown name gets JSON Lines.
_UNWRITTEN = (".csv", ".docx", ".md", ".stm", ".tsv", ".webvtt")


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


@dataclass(frozen=True)
class Output:
    path: Path
    format: str
    is_folder: bool  # with a file for each recording
    ids: Sequence[str]  # of all recordings, also of those that fail

    @staticmethod
    def of(given: FilePath, format: str | None, ids: Sequence[str]) -> "Output":
        """Raises if the path cannot be written, or cannot hold these recordings in that format."""
        path = Path(given)
        check_choice(format, TRANSCRIPT_FORMATS, "the output format")
        is_bare_name = path != STANDARD_STREAM and not path.suffix and not os.path.exists(path)  # noqa: PTH110
        to_folder = (
            is_folder(path)
            or os.fspath(given).endswith(("/", os.sep))
            or (is_bare_name and format in SUBTITLE_FORMATS)
        )
        output = Output(path, format or ("text" if to_folder else _format_of(path)), to_folder, ids)
        output._check()
        return output

    def files(self) -> list[Path]:
        return list(self._files_by_id.values()) if self.is_folder else [self.path]

    @property
    def journal_path(self) -> Path | None:
        """A hidden file beside the output; None for a pipe or a device."""
        if self.is_folder:
            return self.path / f".{self.format}.resume"
        is_file = can_be_read_twice(self.path) and self.path.absolute().parts[1] != "dev"
        return self.path.with_name(f".{self.path.name}.resume") if is_file else None

    def save(self, transcripts: Sequence[Transcript]) -> None:
        """Writes all these at once. Each file is either complete or left as it was."""
        if transcripts and not self.is_folder:
            _write(self.path, self.lines(transcripts))
            return
        for transcript in transcripts:
            _write(self._files_by_id[transcript.id], self.lines([transcript]))

    def present(self, *, by_line: bool) -> set[str]:
        """Returns the ids of the recordings that have a transcript in it now.

        Unless it goes `by_line`, one file that is there counts for all of them.
        """
        if self.is_folder:
            return {name for name, file in self._files_by_id.items() if file.is_file()}
        if not self.path.is_file() or self.journal_path is None:
            return set()
        return (
            set(self.ids)
            if len(self.ids) == 1 or not by_line
            else set(filter(None, self.lines_by_id()))
        )

    def lines_by_id(self) -> dict[str | None, list[bytes]]:
        """Returns the lines that the one file has now. Those of no recording are under None."""
        pattern = _ID_IN_A_LINE.get(self.format, rb"^(\S+)")
        quoted = partial(json.dumps, ensure_ascii=False) if self.format == "jsonl" else str
        ids = {quoted(self._written_id(name)).encode(): name for name in self.ids}
        lines: dict[str | None, list[bytes]] = {}
        with open_input(self.path) as file:
            for line in file.read().removeprefix(BOM_UTF8).splitlines():
                found = re.search(pattern, line)
                lines.setdefault(found and ids.get(found[1]), []).append(line + b"\n")
        return lines

    def lines(self, transcripts: Sequence[Transcript]) -> Iterable[str]:
        if self.format in SUBTITLE_FORMATS:
            return subtitle_lines(transcripts[0].segments, self.format)
        if not self._has_ids:
            return [transcripts[0].text]
        table = lists_of_transcripts(transcripts).as_table()
        words = [each.words for each in transcripts]
        if self.format == "ctm":
            words = [list(bare_words(each)) for each in words]
        ids = string_array(self._written_id(each.id) for each in transcripts)
        table = table.set_column(0, "id", ids).append_column("words", word_column(words))
        return output_lines(table, cast(OutputFormat, self.format.replace("text", "kaldi")))

    @property
    def _has_ids(self) -> bool:
        if self.format == "text":
            return len(self.ids) > 1 and not self.is_folder
        return self.format not in SUBTITLE_FORMATS

    def _written_id(self, name: str) -> str:
        if self.format == "jsonl":
            return name
        name = without_spaces(name) or "_"
        return re.sub("[()]", "_", name) if self.format == "trn" else name

    @cached_property
    def _files_by_id(self) -> dict[str, Path]:
        """The folders in the ids are kept, if the last parts alone would clash."""
        suffix = "txt" if self.format in ("text", "kaldi") else self.format
        parts = [safe_parts(name) for name in self.ids]
        lasts = (Path(each[-1].casefold()) for each in parts)
        if len({last.stem if is_media(last) else last.name for last in lasts}) == len(parts):
            parts = [each[-1:] for each in parts]
        names = ("/".join(each) for each in parts)
        return {
            key: self.path / f"{name}.{suffix}" for key, name in zip(self.ids, names, strict=True)
        }

    def _check(self) -> None:
        for file in self.files():
            check_output(file)
        if self.format in SUBTITLE_FORMATS and len(self.ids) > 1 and not self.is_folder:
            raise LmadaptError(
                "subtitles are of one recording. For several, give -o FOLDER and "
                f"--output-format {self.format}."
            )
        if self.is_folder:
            _refuse_clashes(self.ids, list(map(str, self.files())))
        elif self._has_ids:
            _refuse_clashes(self.ids, list(map(self._written_id, self.ids)))


class Writer(AbstractContextManager["Writer"]):
    """Writes each recording when it is done; or, into one file of several, all at the end."""

    def __init__(self, output: Output, journal: Journal) -> None:
        self._output = output
        self._journal = journal
        self._waiting: list[Transcript] = []
        self._stack = ExitStack()
        self._pipe: IO[bytes] | None = None

    def __exit__(self, *error: object) -> None:
        self._stack.close()
        if error[0] is None and self._waiting:
            self._write_all()

    def write(self, transcript: Transcript) -> None:
        output = self._output
        if transcript.id in self._journal.standing:
            return
        if output.is_folder or len(output.ids) == 1:
            output.save([transcript])
            self._journal.written([transcript.id])
        elif can_be_read_twice(output.path):
            self._waiting.append(transcript)
        else:
            self._pipe = self._pipe or self._stack.enter_context(open_output(output.path))
            self._pipe.writelines(_encoded(output.lines([transcript])))
            self._pipe.flush()

    def _write_all(self) -> None:
        output = self._output
        adds = self._journal.standing or (self._journal.adds_to_output and output.path.is_file())
        lines = output.lines_by_id() if adds else {}
        lines |= {each.id: list(_encoded(output.lines([each]))) for each in self._waiting}
        with open_output(output.path) as file:
            for name in (None, *output.ids):
                file.writelines(lines.get(name, ()))
        self._journal.written([each.id for each in self._waiting])


def _format_of(path: Path) -> str:
    suffix = content_suffix(path)
    if suffix in _UNWRITTEN or foreign_format(path):
        raise LmadaptError(
            f"{path}: a transcript cannot be written as {suffix}. Name a .txt, .srt, .vtt, .ctm, "
            ".trn or .jsonl file."
        )
    return _FORMAT_OF_SUFFIX.get(suffix) or format_of(path)


def _refuse_clashes(ids: Sequence[str], written: list[str]) -> None:
    name, count = Counter(written).most_common(1)[0]
    if count > 1:
        first, second, *_ = (key for key, each in zip(ids, written, strict=True) if each == name)
        raise LmadaptError(f"'{first}' and '{second}' would both be written as {name}. Rename one.")


def _encoded(lines: Iterable[str]) -> Iterator[bytes]:
    return (f"{line}\n".encode() for line in lines)


def _write(path: Path, lines: Iterable[str]) -> None:
    with open_output(path) as file:
        file.writelines(_encoded(lines))
