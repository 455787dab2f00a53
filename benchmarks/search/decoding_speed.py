"""WER against time on one thread, beside pyctcdecode and flashlight-text; and at 10x the audio.

Each decoder has its model loaded before the clock starts. The peers run over the same 4-gram.
"""

import logging
import math
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

import lmadapt_torch
from benchmarks.harness import LMADAPT, SPEED, against, arguments, installed, run, table
from benchmarks.search.speech import DOC_PATTERN, Speech, Texts
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.text import SPECIAL_TOKENS

Scores = dict[str, np.ndarray]
Decoder = Callable[[Scores], Texts]
COPIES = 10


def ours(model: lmadapt_torch.Model, speech: Speech, **options: Any) -> Decoder:
    return lambda scores: (
        model.decode(scores, labels=speech.labels, doc_pattern=DOC_PATTERN, **options).best
    )


def pyctcdecode_decoders(arpa: Path, words: list[str], speech: Speech) -> dict[int, Decoder]:
    """At its default weights. Its default beam is 100."""
    from pyctcdecode import build_ctcdecoder

    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    decoder = build_ctcdecoder(speech.labels, str(arpa), unigrams=words)

    def decode(beam: int, scores: Scores) -> Texts:
        return {
            key: decoder.decode(values.astype(np.float32), beam) for key, values in scores.items()
        }

    return {beam: partial(decode, beam) for beam in (10, 100)}


def flashlight_decoders(
    arpa: Path, words: list[str], speech: Speech, dev: Scores
) -> dict[int, Decoder]:
    """Its lexicon decoder, with the weights of a small grid that do best on dev."""
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    ids = {label: n for n, label in enumerate(speech.labels)}
    vocabulary = Dictionary(["<unk>", *words])
    model = KenLM(str(arpa), vocabulary)
    trie = fl.Trie(len(ids), ids["|"])
    start = model.start(False)
    for number, word in enumerate(words, 1):
        if set(word) <= ids.keys():
            trie.insert(
                [ids[letter] for letter in f"{word}|"], number, model.score(start, number)[1]
            )
    trie.smear(fl.SmearingMode.MAX)

    def decode(beam: int, weights: tuple[float, float], scores: Scores) -> Texts:
        options = fl.LexiconDecoderOptions(
            beam, len(ids), 25, *weights, -math.inf, 0, False, fl.CriterionType.CTC
        )
        decoder = fl.LexiconDecoder(options, trie, model, ids["|"], ids["<pad>"], 0, [], False)
        texts = {}
        for key, values in scores.items():
            frames = np.ascontiguousarray(values, np.float32)
            best = decoder.decode(frames.ctypes.data, *frames.shape)[0]
            texts[key] = " ".join(vocabulary.get_entry(word) for word in best.words if word >= 0)
        return texts

    grid = [(weight, bonus) for weight in (0.8, 1.3, 2.0) for bonus in (-1.0, 1.0)]
    weights = min(grid, key=lambda each: speech.errors(decode(10, each, dev)).errors)
    return {beam: partial(decode, beam, weights) for beam in (20, 50)}


def plot(points: dict[tuple[str, int], tuple[float, float]], path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9}):
        axes = Figure(figsize=(6, 3.6), layout="constrained").subplots()
        for name in dict.fromkeys(name for name, _ in points):
            line = [point for (each, _), point in points.items() if each == name]
            axes.plot(*zip(*line, strict=True), "o-", label=name)
        axes.set(
            xscale="log", xlabel="seconds for 2.7 hours of speech, on one thread", ylabel="WER"
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("{x:g}")
        axes.legend(frameon=False)
        axes.figure.savefig(path, metadata={"Date": None})


def growth(speech: Speech, scores: Scores, folder: Path, device: str) -> list[list[object]]:
    """Whole commands, on the test set and on copies of it."""
    model = speech.model_folder(device)
    usages = []
    for copies in (1, COPIES):
        for number in range(copies):
            np.savez(
                folder / f"{number}.npz", **{f"{number}-{key}": v for key, v in scores.items()}
            )
        flags = [
            "--labels",
            speech.folder / "labels.json",
            "--protocol",
            "static",
            "--device",
            device,
        ]
        usages.append(run(*LMADAPT, "decode", model, folder, *flags, "-o", folder / "text"))
    one, many = usages
    return [
        ["2.7 hours", f"{one.seconds:.1f} s", f"{one.peak_bytes / 1e9:.2f} GB"],
        [
            f"{COPIES} copies",
            f"{many.seconds:.1f} s, {many.seconds / one.seconds:.1f}x",
            f"{many.peak_bytes / 1e9:.2f} GB",
        ],
    ]


def main() -> None:
    options = arguments(__doc__)
    speech = Speech(options.data)
    points = {}
    model = speech.model(options.device)
    test = speech.scores("test")
    with tempfile.TemporaryDirectory() as scratch, suppress_notices():
        grown = growth(speech, test, Path(scratch), options.device)  # while this process is small
        model.export(arpa := Path(scratch) / "model.arpa")
        torch.set_num_threads(1)
        words = list(model.vocabulary)[len(SPECIAL_TOKENS) :]
        notes = speech.by_id("notes")
        decoders = {
            "lmadapt, static": {
                n: ours(model, speech, protocol="static", beam=n) for n in (8, 32, 64)
            },
            "lmadapt, with the notes": {
                n: ours(model, speech, doc_notes=notes, beam=n) for n in (8, 32)
            },
        }
        if installed("pyctcdecode") and installed("kenlm"):
            decoders["pyctcdecode"] = pyctcdecode_decoders(arpa, words, speech)
        if installed("flashlight"):
            dev = dict(list(speech.scores("dev").items())[::3])
            decoders["flashlight"] = flashlight_decoders(arpa, words, speech, dev)
        for name, by_beam in decoders.items():
            for beam, decode in by_beam.items():
                decode(dict(list(test.items())[:3]))
                start = time.perf_counter()
                texts = decode(test)
                points[name, beam] = time.perf_counter() - start, speech.errors(texts).wer
    static = points["lmadapt, static", 32][0]
    peer = points.get(("pyctcdecode", 100), (None,))[0]
    table(SPEED, [against("decode 2.7 hours of CTC scores", static, "pyctcdecode", peer)])
    rows = [
        [name, beam, f"{wer:.2f}", f"{seconds:.1f} s"]
        for (name, beam), (seconds, wer) in points.items()
    ]
    table(["decoder", "beam", "WER", "time"], rows)
    table(["`lmadapt decode`, static", "time", "peak memory"], grown)
    plot(points, options.output / "decoding.svg")


if __name__ == "__main__":
    main()
