"""What transcribing gives: each recording's text, and its words with times and confidences."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import pyarrow as pa

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, check_output, open_output
from lmadapt_torch.files.paths import STANDARD_STREAM, content_suffix, is_folder
from lmadapt_torch.nbest import Comparison, ErrorRate, NbestLists, OutputFormat, output_lines
from lmadapt_torch.nbest.writing import format_of
from lmadapt_torch.search import DecodingWeights
from lmadapt_torch.search.ctc.result import TimedWord, words_by_id
from lmadapt_torch.speech.subtitles import subtitle_lines

_BY_SUFFIX = {
    ".srt": "srt",
    ".vtt": "vtt",
    ".ctm": "ctm",
    ".trn": "trn",
    ".txt": "text",
    ".text": "text",
}
_SUBTITLES = ("srt", "vtt")
FORMATS = ("text", "kaldi", "trn", "jsonl", "ctm", *_SUBTITLES)


def output_format(path: Path, format: str | None, n_recordings: int) -> str:
    """As given, or else by the name. It raises if the path cannot hold that."""
    format = format or _BY_SUFFIX.get(content_suffix(path)) or format_of(path)
    if format not in FORMATS:
        raise LmadaptError(f"the output format '{format}' is not one of {', '.join(FORMATS)}.")
    if not _is_folder_of_subtitles(path, format):
        check_output(path)
        if format in _SUBTITLES and n_recordings > 1:
            raise LmadaptError(
                f"subtitles are of one recording. For several, give -o FOLDER and "
                f"--output-format {format}."
            )
    return format


def _is_folder_of_subtitles(path: Path, format: str) -> bool:
    return (
        format in _SUBTITLES
        and path != STANDARD_STREAM
        and (is_folder(path) or not (path.suffix or path.exists()))
    )


@dataclass(frozen=True, repr=False, eq=False)
class Transcribed:
    """Error rates are in percent, without letter case and punctuation; None without references."""

    lists: NbestLists  # a recording of several pieces has only its best text
    first_pass: dict[str, str] | None  # by id, the recogniser's own texts, if they were made
    error_rates: dict[str, ErrorRate]
    weights: DecodingWeights
    protocol: str
    failed: dict[str, str]  # by id, why a recording could not be read
    _words: pa.Array  # [recordings] lists like `TimedWord`

    @property
    def best(self) -> dict[str, str]:
        return dict(zip(self.lists.ids.to_pylist(), self.lists.best.to_pylist(), strict=True))

    @cached_property
    def words(self) -> dict[str, list[TimedWord]]:
        return words_by_id(self.lists.ids, self._words)

    @property
    def first_pass_wer(self) -> float | None:
        return self.error_rates["first_pass"].wer if self.error_rates else None

    @property
    def wer(self) -> float | None:
        return self.error_rates["transcribed"].wer if self.error_rates else None

    @property
    def against_first_pass(self) -> Comparison | None:
        rates = self.error_rates
        return rates["transcribed"].against(rates["first_pass"]) if rates else None

    def save(self, path: FilePath, format: str | None = None) -> None:
        """`text` has ids only if there are several recordings.

        Subtitles of several go in a folder.
        """
        format = output_format(path := Path(path), format, len(self.lists))
        if format not in _SUBTITLES:
            table = self.lists.as_table().append_column("words", self._words)
            is_plain = format == "text" and len(self.lists) + len(self.failed) == 1
            _write(
                path,
                self.best.values()
                if is_plain
                else output_lines(table, cast(OutputFormat, format.replace("text", "kaldi"))),
            )
            return
        in_folder = _is_folder_of_subtitles(path, format)
        for name, words in self.words.items():
            _write(
                path / f"{Path(name).name}.{format}" if in_folder else path,
                subtitle_lines(words, format),
            )

    def as_dict(self) -> dict[str, Any]:
        """The keys of --json."""
        summary = {"protocol": self.protocol, "recordings": len(self.lists), "failed": self.failed}
        if test := self.against_first_pass:
            summary |= {
                "unit": self.error_rates["first_pass"].unit,
                "first_pass_wer": self.first_pass_wer,
                "wer": self.wer,
                "against_first_pass": vars(test),
            }
        return summary | {"weights": self.weights.model_dump(), "texts": self.best}

    def __repr__(self) -> str:
        rows: dict[str, object] = {
            "recordings": f"{len(self.lists):,}"
            + f" ({len(self.failed)} more failed)" * bool(self.failed)
        }
        rows |= {name.replace("_", " "): rate for name, rate in self.error_rates.items()}
        rows |= {"against first pass": self.against_first_pass, "protocol": self.protocol}
        return "\n".join(f"{name:20}{value}" for name, value in rows.items() if value is not None)


def _write(path: Path, lines: Iterable[str]) -> None:
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)
