"""`transcribe` on real recordings: with their notes, with wrong ones, and with a glossary."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import lmadapt_torch
from benchmarks.harness import arguments, installed, table
from benchmarks.search.speech import Speech, Texts
from benchmarks.speech.faster_whisper_peer import peer_texts
from benchmarks.speech.recordings import RecordingSet, encoding_once, librispeech, normalised, talks
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.tasks.transcribe.result import Transcribed
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate

RECOGNISER = "openai/whisper-small"
BEAM = 4
WRITING = {
    "commas": r",(?=\s)",
    "stops": r"[.?!](?=\s|$)",
    "digits": r"\d",
    "codes": r"\b(?:[A-Z]{2,}\d*|[A-Z]+-?\d+)\b",
}
# The talk's names and terms, as its speaker might list them.
GLOSSARY = (
    "Indus Village, TwoRains, Harappan, Haryana, NetLogo, ARID, Kharif, Rabi, Zaid, submodel, "
    "pseudocode, evapotranspiration, Angourakis, socio-ecological, cropping, Markdown"
)


def own_notes(data: Path) -> dict[str, Source]:
    folder = data / "talks"
    return {
        "archaeology": [folder / "archaeology/slides.html", folder / "archaeology/abstract.md"],
        "call": folder / "call/earlier-calls",
        "lecture": folder / "lecture/slides.pptx",
        "mandarin": folder / "mandarin/names.txt",
    }


def errors(recordings: RecordingSet, texts: Texts, notes: Source) -> ErrorRate:
    references = recordings.references
    if recordings.language == "en":
        return lmadapt_torch.wer(references, texts, normaliser="whisper", terms=notes, device="cpu")
    references, texts = (
        {key: normalised(text, recordings.language) for key, text in side.items()}
        for side in (references, texts)
    )
    return lmadapt_torch.wer(references, texts, unit="chars", normalise=True, terms=notes)


def error_row(recordings: RecordingSet, label: str, found: Transcribed, notes: Source) -> list[str]:
    before, after = (errors(recordings, texts, notes) for texts in (found.first_pass, found.best))
    return [
        recordings.name,
        label,
        f"{before.wer:.2f} to {after.wer:.2f}",
        f"{before.errors} to {after.errors} ({after.errors / before.errors - 1:+.1%})",
        f"{before.terms.errors} to {after.terms.errors}, of {before.terms.length}",
        f"{before.terms.other_errors} to {after.terms.other_errors}",
    ]


def writing_row(name: str, found: Transcribed, references: Texts | None) -> list[str]:
    """What remains of the first pass; and with references, the errors of the text as written."""
    (first,) = found.first_pass.values()
    (final,) = found.best.values()
    cells = [name]
    for pattern in WRITING.values():
        before, after = (Counter(re.findall(pattern, text)) for text in (first, final))
        cells.append(f"{(before & after).total()} of {before.total()}")
    if references is None:
        return [*cells, "", "", ""]
    before, after = (
        lmadapt_torch.wer(references, texts, writing=True, device="cpu")
        for texts in (found.first_pass, found.best)
    )
    return [
        *cells,
        f"{before.wer:.2f} to {after.wer:.2f}",
        f"{before.writing.case_errors} to {after.writing.case_errors}",
        f"{before.writing.punctuation_errors} to {after.writing.punctuation_errors}",
    ]


def audiobook_rows(transcriber: lmadapt_torch.Transcriber, data: Path) -> Iterator[list[str]]:
    recordings = librispeech(data, "test")
    notes = Speech(data).by_id("notes")
    ids = list(recordings.files)
    others = np.roll(ids, -(len(ids) // 2))
    for label, sources in {"each chapter's": ids, "another chapter's": others}.items():
        given = {key: notes[source] for key, source in zip(ids, sources, strict=True)}
        found = transcriber.transcribe(recordings.files, language="en", doc_notes=given)
        yield error_row(recordings, label, found, list(given.values()))


def glossary_rows(
    transcriber: lmadapt_torch.Transcriber, talk: RecordingSet, device: str
) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "glossary.txt"
        path.write_text(GLOSSARY.replace(", ", "\n"), "utf-8")
        found = transcriber.transcribe(talk.files, language="en", adapt_to=path)
        outputs = {"lmadapt, without it": found.first_pass, "lmadapt": found.best}
        if installed("faster_whisper"):
            outputs["faster-whisper, batched, with `hotwords`"] = peer_texts(
                talk, RECOGNISER, BEAM, "batched", device, hotwords=GLOSSARY, precision="int8"
            )
        for name, texts in outputs.items():
            rate = errors(talk, texts, path)
            yield [name, f"{rate.wer:.2f}", f"{rate.terms.errors} of {rate.terms.length}"]


def main() -> None:
    options = arguments(__doc__)
    transcriber = encoding_once(RECOGNISER, device=options.device)
    notes = own_notes(options.data)
    sets = {each.name: each for each in talks(options.data)}
    by_errors = []
    by_writing = []
    with suppress_notices():
        for name, source in [
            ("archaeology", "archaeology"),
            ("archaeology", "call"),
            ("call", "call"),
            ("call", "lecture"),
            ("mandarin", "mandarin"),
        ]:
            talk = sets[name]
            found = transcriber.transcribe(
                talk.files, language=talk.language, adapt_to=notes[source]
            )
            label = "its own" if source == name else f"the {source}'s"
            by_errors.append(error_row(talk, label, found, notes[source]))
            if source == name and talk.language == "en":
                by_writing.append(writing_row(name, found, talk.references))
        lecture = options.data / "talks/lecture/lecture.m4a"
        found = transcriber.transcribe(lecture, language="en", adapt_to=notes["lecture"])
        by_writing.append(writing_row("lecture", found, None))
        by_errors += audiobook_rows(transcriber, options.data)
        table(["recording", "notes", "WER", "errors", "on terms", "on other words"], by_errors)
        kept = [f"{name} kept" for name in WRITING]
        table(["", *kept, "WER as written", "case errors", "punctuation errors"], by_writing)
        rows = glossary_rows(transcriber, sets["archaeology"], options.device)
        table(["archaeology with a glossary of 16 terms", "WER", "errors on its terms"], rows)


if __name__ == "__main__":
    main()
