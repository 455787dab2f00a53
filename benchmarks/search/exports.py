"""What users of another decoder get: pyctcdecode under a static export and under adapted ones."""

import tempfile
from pathlib import Path

from benchmarks.harness import PeakMemory, arguments, side_by_side, table
from benchmarks.search.decoding_speed import pyctcdecode_decoders
from benchmarks.search.speech import DOC_PATTERN, Speech, chapter
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.text import SPECIAL_TOKENS

CHAPTERS = 12


def main() -> None:
    options = arguments(__doc__)
    speech = Speech(options.data)
    model = speech.model(options.device)
    notes = speech.by_id("notes")
    test = speech.scores("test")
    chapters = sorted({chapter(key) for key in test})[::4][:CHAPTERS]
    scores = {name: {k: v for k, v in test.items() if chapter(k) == name} for name in chapters}
    everything = {key: values for each in scores.values() for key, values in each.items()}
    with tempfile.TemporaryDirectory() as scratch, suppress_notices():
        arpa = Path(scratch) / "model.arpa"
        new = Path(scratch) / "new.txt"
        words = model.vocabulary[len(SPECIAL_TOKENS) :]
        with PeakMemory(device=options.device) as memory:
            model.export(arpa, adapt_to=[notes[chapters[0]]])
        times = side_by_side(
            lambda: speech.model(options.device).export(arpa, adapt_to=[notes[chapters[0]]]),
            lambda: speech.model(options.device).export(arpa),
            rounds=3,
        )
        static = pyctcdecode_decoders(arpa, words, speech)[100](everything)
        adapted = {}
        for name in chapters:
            model.export(arpa, adapt_to=[notes[name]], new_words=new)
            adapted |= pyctcdecode_decoders(arpa, words + new.read_text().split(), speech)[100](
                scores[name]
            )
        inside = model.decode(
            everything, labels=speech.labels, doc_notes=notes, doc_pattern=DOC_PATTERN
        ).best
    outputs = {
        "pyctcdecode, static export": static,
        "pyctcdecode, adapted exports": adapted,
        "`decode`, with the notes": inside,
    }
    rates = {name: speech.errors(dict(sorted(texts.items()))) for name, texts in outputs.items()}
    first = next(iter(rates.values()))
    table(
        [f"{CHAPTERS} chapters", "WER", "against the first row"],
        [
            [name, f"{rate.wer:.2f}", "" if rate is first else rate.against(first)]
            for name, rate in rates.items()
        ],
    )
    table(
        [
            "loading and exporting the 4-gram",
            "static",
            "adapted",
            "the process at its peak, less mapped files",
        ],
        [
            [
                "",
                f"{times[1]:.1f} s",
                f"{times[0]:.1f} s, {times[0] / times[1]:.1f}x",
                f"{memory.peak / 1e9:.2f} GB",
            ]
        ],
    )


if __name__ == "__main__":
    main()
