"""The transformers pipeline on a dozen chapters, with pyctcdecode and with lmadapt in its place.

Both have the same ARPA file and their default weights. The recogniser hears each utterance once.
"""

import logging
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import lmadapt_torch
from benchmarks.harness import arguments, have, installed, run, table
from benchmarks.search.exports import CHAPTERS
from benchmarks.search.speech import Speech, chapter
from lmadapt_torch.errors import suppress_notices

RECOGNISER = "facebook/wav2vec2-base-960h"
RATE = 16_000


class EveryDecoder:
    """It stands in the pipeline, and hands each utterance's scores to all the decoders."""

    def __init__(self) -> None:
        self.decoders: dict[str, Any] = {}
        self.texts: dict[str, list[str]] = defaultdict(list)
        self.seconds: dict[str, float] = defaultdict(float)

    def decode_beams(self, logits: np.ndarray) -> Any:
        for name, decoder in self.decoders.items():
            start = time.perf_counter()
            beams = decoder.decode_beams(logits)
            self.seconds[name] += time.perf_counter() - start
            self.texts[name].append(beams[0][0])
        return beams


def main() -> None:
    options = arguments(__doc__)
    if not (installed("pyctcdecode") and installed("kenlm")):
        return
    import soundfile
    import soxr
    import transformers
    from pyctcdecode import build_ctcdecoder

    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    speech = Speech(options.data)
    notes = speech.by_id("notes")
    files = sorted((speech.folder / "audio/test").glob("*.opus"))
    every = EveryDecoder()
    pipe = transformers.pipeline(
        "automatic-speech-recognition", RECOGNISER, decoder=every, device=options.device
    )
    keys = []
    with tempfile.TemporaryDirectory() as scratch, suppress_notices():
        paths = {"": Path(scratch) / "model.arpa"}
        speech.model(options.device).export(paths[""], labels=speech.labels)
        if have("build_binary"):
            paths[", from a probing file"] = Path(scratch) / "model.bin"
            run("build_binary", *paths.values())
        models = {form: lmadapt_torch.load(p, device=options.device) for form, p in paths.items()}
        every.decoders["pyctcdecode"] = build_ctcdecoder(speech.labels, str(paths[""]))
        every.decoders["lmadapt"] = models[""].beam_search_decoder(speech.labels)
        for name in sorted({chapter(file.stem) for file in files})[::4][:CHAPTERS]:
            for form, model in models.items():
                decoder = model.beam_search_decoder(speech.labels, adapt_to=[notes[name]])
                every.decoders[f"lmadapt, with the notes{form}"] = decoder
            for file in (file for file in files if chapter(file.stem) == name):
                pipe(soxr.resample(*soundfile.read(file, dtype="float32"), RATE))
                keys.append(file.stem)
    rates = {
        name: speech.errors(dict(zip(keys, texts, strict=True)))
        for name, texts in every.texts.items()
    }
    peer = rates["pyctcdecode"]
    table(
        [f"the pipeline, {len(keys)} utterances", "WER", "against pyctcdecode", "decoder's time"],
        [
            [
                name,
                f"{rate.wer:.2f}",
                "" if rate is peer else rate.against(peer),
                f"{every.seconds[name]:.0f} s",
            ]
            for name, rate in rates.items()
        ],
    )


if __name__ == "__main__":
    main()
