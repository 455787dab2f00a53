"""PocketSphinx's lattices of real speech: their best paths against the whole, and the time."""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import lmadapt_torch
from benchmarks.harness import arguments, installed, say, seconds_of, table
from benchmarks.search.speech import DOC_PATTERN, Speech, chapter
from lmadapt_torch.errors import suppress_notices

MINUTES = {"dev": 10, "test": 30}
CACHE = Path(".cache/pocketsphinx")
RATE = 16_000


def decode(folder: Path, files: list[Path]) -> None:
    import pocketsphinx
    import soundfile
    import soxr

    decoder = pocketsphinx.Decoder(loglevel="FATAL")
    for file in files:
        samples, rate = soundfile.read(file, dtype="int16")
        decoder.start_utt()
        decoder.process_raw(soxr.resample(samples, rate, RATE).tobytes(), full_utt=True)
        decoder.end_utt()
        decoder.get_prob()  # which works out the links' posteriors
        decoder.get_lattice().write_htk(str(folder / f"{file.stem}.slf"))
        folder.with_name(f"{folder.name}-own").joinpath(f"{file.stem}.txt").write_text(
            decoder.hyp().hypstr
        )


def lattices(speech: Speech, name: str) -> Path:
    """Of the chapters' first utterances in turn, up to so many minutes."""
    import soundfile

    folder = CACHE / name
    chapters = {path.stem for path in (speech.folder / name).iterdir()}
    by_chapter = defaultdict(list)
    for file in sorted((speech.folder / "audio").rglob("*.opus")):
        if chapter(file.stem) in chapters:
            by_chapter[chapter(file.stem)].append(file)
    ranked = sorted((n, file) for files in by_chapter.values() for n, file in enumerate(files))
    seconds = np.cumsum([soundfile.info(file).duration for _, file in ranked])
    files = [file for _, file in ranked[: np.searchsorted(seconds, 60 * MINUTES[name]) + 1]]
    for each in (folder, CACHE / f"{name}-own"):
        each.mkdir(parents=True, exist_ok=True)
    missing = [file for file in files if not (CACHE / f"{name}-own/{file.stem}.txt").exists()]
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(decode, folder), [missing[n::4] for n in range(4)]))
    return folder


def main() -> None:
    options = arguments(__doc__)
    if not installed("pocketsphinx"):
        return
    speech = Speech(options.data)
    references = {key: text.lower() for key, text in speech.references.items()}
    dev, test = (
        lmadapt_torch.read_nbest(
            lattices(speech, name), references=references, doc_pattern=DOC_PATTERN
        )
        for name in MINUTES
    )
    own = {path.stem: path.read_text().upper() for path in (CACHE / "test-own").iterdir()}
    model = speech.model(options.device)
    rows = []
    notes = speech.by_id("notes")
    with suppress_notices():
        for name, form in (("100 best paths", partial(replace, lattices=None)), ("whole", replace)):
            result = model.rescore(form(test), tune=form(dev), doc_notes=notes)
            rates = (f"{wer:.2f}" for wer in (result.static_wer, result.wer))
            rows.append([name, *rates, result.against_static])
        say(
            f"On {len(test)} utterances PocketSphinx's own WER is {speech.errors(own).wer:.2f}, "
            f"and "
            f"that of the lattices' first paths is {result.first_pass_wer:.2f}."
        )
        table(["", "static", "with the notes", "against static"], rows)
        rows = []
        bare = replace(test, refs=pa.nulls(len(test), test.refs.type))
        for share in (4, 1):
            part = bare.select(np.arange(len(test) // share))
            work = partial(model.rescore, part, weights=result.weights, doc_notes=notes)
            links = len(part.lattices.words)
            seconds = seconds_of(work)
            rows.append([f"{links:,}", f"{seconds:.1f} s", f"{seconds / links * 1e6:.1f}"])
        table(["links", "time to rescore with the notes", "microseconds a link"], rows)


if __name__ == "__main__":
    main()
