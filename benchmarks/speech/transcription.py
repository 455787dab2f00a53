"""From Opus files to text with wav2vec 2.0: with a model and without, and on a long recording."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import soundfile
import torch

import lmadapt_torch
from benchmarks.harness import PeakMemory, arguments, say, table
from benchmarks.search.speech import DOC_PATTERN, Speech, Texts, chapter
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.recognisers.ctc import CtcRecogniser

RECOGNISER = "facebook/wav2vec2-base-960h"
STEP = 3  # every third utterance


def main() -> None:
    options = arguments(__doc__)
    speech = Speech(options.data)
    notes = speech.by_id("notes")
    files = {path.stem: path for path in sorted((speech.folder / "audio/test").rglob("*.opus"))}
    some = dict(list(files.items())[::STEP])
    names = sorted({chapter(key) for key in files})
    wrong = dict(zip(names, map(notes.get, np.roll(names, len(names) // 2)), strict=True))
    transcribe = partial(lmadapt_torch.transcribe, recogniser=RECOGNISER, device=options.device)
    common = {"references": speech.references, "doc_pattern": DOC_PATTERN}
    encoded = {}
    log_probs = CtcRecogniser.log_probs

    def encoded_once(recogniser: CtcRecogniser, samples: np.ndarray) -> torch.Tensor:
        if (key := hash(samples.tobytes())) not in encoded:
            encoded[key] = log_probs(recogniser, samples)
        return encoded[key]

    rows = []
    with suppress_notices(), patch.object(CtcRecogniser, "log_probs", encoded_once):
        for name, model in {
            "the books' 4-gram": speech.model(options.device),
            "no model": None,
        }.items():
            for kind, given in {
                "static": None,
                "the notes": notes,
                "another chapter's notes": wrong,
            }.items():
                found = transcribe(
                    some,
                    model=model,
                    doc_notes=given,
                    protocol=None if given else "static",
                    **common,
                )
                rows.append(
                    [
                        name,
                        kind,
                        f"{found.wer:.2f}",
                        f"{found.wer / found.first_pass_wer - 1:+.1%}",
                        found.against_first_pass,
                    ]
                )
        say(
            f"On {len(some)} utterances, the recogniser alone has a WER of "
            f"{found.first_pass_wer:.2f}."
        )
        table(["background", "evidence", "WER", "errors", "against the recogniser alone"], rows)
        table(
            ["a chapter, with its notes and no model", "WER", "peak memory"],
            long_rows(transcribe, speech, files, notes),
        )


def long_rows(
    transcribe: Callable[..., Any], speech: Speech, files: dict[str, Path], notes: Texts
) -> Iterator[list[str]]:
    """The chapter is the one nearest to five minutes."""
    by_chapter = {name: list(keys) for name, keys in groupby(files, chapter)}
    seconds = {
        name: sum(soundfile.info(files[key]).duration for key in keys)
        for name, keys in by_chapter.items()
    }
    name = min(seconds, key=lambda each: abs(seconds[each] - 300))
    keys = by_chapter[name]
    given = {"adapt_to": [notes[name]]}
    with tempfile.TemporaryDirectory() as scratch:
        parts, rates = zip(
            *(soundfile.read(files[key], dtype="float32") for key in keys), strict=True
        )
        soundfile.write(whole := Path(scratch) / "whole.flac", np.concatenate(parts), rates[0])
        del parts
        text = " ".join(speech.references[key] for key in keys)
        for label, audio, references in [
            (
                f"its {len(keys)} utterances, singly",
                [files[key] for key in keys],
                speech.references,
            ),
            (f"joined as one file of {seconds[name] / 60:.1f} minutes", whole, {"whole": text}),
        ]:
            with PeakMemory(device=transcribe.keywords["device"]) as memory:
                found = transcribe(audio, references=references, **given)
            yield [label, f"{found.wer:.2f}", f"{memory.peak / 1e9:.2f} GB"]


if __name__ == "__main__":
    main()
