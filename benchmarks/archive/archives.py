"""An archive in place of notes: on audiobooks, on an earnings call, and for `correct`."""

from collections.abc import Iterator
from pathlib import Path

import lmadapt_torch
from benchmarks.correction.calls import Calls
from benchmarks.correction.correcting import ONE_RECOGNISER, Errors
from benchmarks.harness import arguments, part, say, table
from benchmarks.search.speech import DOC_PATTERN, Speech
from benchmarks.speech.recordings import talks
from lmadapt_torch.errors import suppress_notices

# What each paper reports for its whole system, on its own data. See docs/results.md.
RANKERS = {
    "default": ("tf-idf", ""),
    "retrieval-dynamic": ("Choi and Oh's KL divergence", "-21% of word errors"),
    "keyword-map": ("LIMSI's mutual information", "-4.3% of character errors"),
}


def audiobook_rows(data: Path, model: lmadapt_torch.Model) -> Iterator[list[object]]:
    speech = Speech(data)
    scores = speech.scores("test")
    books = part(data, "books", "train")
    both = [books, speech.folder / "related.jsonl.xz"]

    def row(label: str, paper: str = "", **how: object) -> list[object]:
        how = {"doc_pattern": DOC_PATTERN} | how
        result = model.decode(scores, labels=speech.labels, references=speech.references, **how)
        change = f"{result.wer / result.static_wer - 1:+.1%}"
        return [
            label,
            f"{result.static_wer:.2f} to {result.wer:.2f}",
            change,
            result.against_static,
            paper,
        ]

    yield row("the chosen notes, and no archive", doc_notes=speech.by_id("notes"))
    yield row("`related` and the books, by BM25: the default", archive=both)
    for preset, (ranker, paper) in RANKERS.items():
        yield row(f"the same, by {ranker}: `{preset}`", paper, archive=both, archive_preset=preset)
    yield row("the same, with no chapters named", archive=both, doc_pattern=None)
    yield row("the books alone", archive=books)
    yield row("the books alone, with no chapters named", archive=books, doc_pattern=None)


def call_rows(data: Path, model: lmadapt_torch.Model, device: str) -> Iterator[list[object]]:
    call = next(each for each in talks(data) if each.name == "call")
    archive = data / "talks/call/archive.jsonl.xz"
    for name, recogniser, own in [
        ("wav2vec 2.0 and the books' 4-gram", "facebook/wav2vec2-base-960h", model),
        ("whisper-small", "openai/whisper-small", None),
    ]:
        transcriber = lmadapt_torch.Transcriber(recogniser, model=own, language="en", device=device)
        found = transcriber.transcribe(call.files, archive=archive)
        without = found.first_pass
        if own is not None:
            without = transcriber.transcribe(call.files, protocol="static").best
        before, after = (
            lmadapt_torch.wer(call.references, texts, normaliser="whisper", device="cpu").errors
            for texts in (without, found.best)
        )
        (used,) = found.retrieved.values()
        first = ", ".join(each.doc for each in used[:3])
        yield [name, f"{before} to {after} ({after / before - 1:+.1%})", len(used), first]


def correcting_line(data: Path, device: str) -> str:
    calls = Calls(data, "test")
    texts = calls.texts(ONE_RECOGNISER)
    before = Errors.of(calls, texts)
    own, found = (
        Errors.of(calls, lmadapt_torch.correct(texts, language="en", device=device, **how).texts)
        for how in ({"doc_notes": calls.all_notes}, {"archive": calls.all_notes})
    )
    words, terms = (
        [old.errors - new.errors for new in (right, retrieved)]
        for old, right, retrieved in zip(before, own, found, strict=True)
    )
    return (
        f"With each call's own notes, `correct` takes {words[0]} errors out of {ONE_RECOGNISER}'s "
        f"transcripts of Earnings-21, and {terms[0]} term errors. With the notes of all 22 calls "
        f"as its archive, it takes out {words[1]} and {terms[1]}."
    )


def main() -> None:
    options = arguments(__doc__)
    model = Speech(options.data).model(options.device)
    with suppress_notices():
        header = ["archive", "WER", "errors", "against static", "the paper, on its data"]
        table(header, audiobook_rows(options.data, model))
        header = ["the earnings call", "errors", "documents used", "the first of them"]
        table(header, call_rows(options.data, model, options.device))
        say(correcting_line(options.data, options.device))


if __name__ == "__main__":
    main()
