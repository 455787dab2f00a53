"""LibriSpeech, from dev-other, test-other and original-books (OpenSLR 12), unpacked together.

It makes `librispeech-speech`, by running a recogniser over 4.6 hours of audio, and `books`. A run
that is stopped goes on from the last whole chapter.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.prepare.layout import PreparationError, find, read_utf8, write_lines
from benchmarks.prepare.librispeech_books import write_texts

RATE = 16_000
CHAPTERS = {
    "dev": """
        116-288045 116-288046 116-288047 116-288048 1255-138279 1255-74899 1255-90407 1255-90413
        1585-131718 1585-157660 1630-102884 1630-141772 1630-73710 1630-96099 1650-157641
        1650-167613 1650-173551 1650-173552 1651-136854 1686-142278 1701-141759 1701-141760
        2506-11267 2506-11278 2506-13150 2506-169427 3660-172182 3660-172183 3660-6517 3663-172005
        3663-172528 700-122866 700-122867 700-122868
    """,
    "test": """
        1688-142285 2033-164914 2033-164915 2033-164916 2414-128291 2414-128292 3005-163389
        3005-163390 3005-163391 3005-163399 3331-159605 3331-159609 3528-168656 3528-168669
        3538-142836 3538-163619 3538-163622 3538-163624 367-293981 3764-168670 3764-168671
        4198-12259 4198-12281 4294-14317 4294-32859 4294-9934 4350-10919 4350-9170 4852-28311
        4852-28312 4852-28319 4852-28330 5442-32873 5442-41168 5442-41169 6128-63240 6128-63241
        6128-63244 7018-75788 7018-75789 7902-96591 7902-96592 7902-96594 7902-96595 8131-117016
        8131-117017 8131-117029
    """,
}
Recogniser = Callable[[np.ndarray], np.ndarray]  # from samples to log probs [frames, labels]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recogniser", default="facebook/wav2vec2-base-960h")
    parser.add_argument("--device", default="cpu")


def prepare(source: Path, data: Path, recogniser: str, device: str) -> None:
    root = find(source, "dev-other").parent
    target = data / "librispeech-speech"
    splits = {chapter: split for split, listed in CHAPTERS.items() for chapter in listed.split()}
    folders = {
        chapter: root.joinpath(f"{split}-other", *chapter.split("-"))
        for chapter, split in splits.items()
    }
    references = {chapter: _references(folder, chapter) for chapter, folder in folders.items()}
    write_texts(root, references, data)
    lines = (f"{key} {text}" for own in references.values() for key, text in own.items())
    write_lines(target / "references.txt", lines)
    recognise = _recogniser(recogniser, device, target / "labels.json")
    for chapter, split in splits.items():
        path = target / split / f"{chapter}.npz"
        if not path.exists():
            files = [folders[chapter] / f"{key}.flac" for key in references[chapter]]
            _write_chapter(files, recognise, path, target / "audio" / split)
            print(f"{path}: {len(files)} utterances", flush=True)


def _references(folder: Path, chapter: str) -> dict[str, str]:
    """By utterance, from lines of an id and its words."""
    path = find(folder, f"{chapter}.trans.txt")
    lines = [line.partition(" ") for line in read_utf8(path).splitlines() if line.strip()]
    for key, _, _ in lines:
        if not (folder / f"{key}.flac").exists():
            raise PreparationError(f"{path} lists {key}, which has no FLAC file.")
    return {key: text for key, _, text in lines}


def _recogniser(name: str, device: str, labels: Path) -> Recogniser:

    import torch
    from transformers import AutoModelForCTC, AutoProcessor

    processor = AutoProcessor.from_pretrained(name)
    network = AutoModelForCTC.from_pretrained(name).to(device).eval()
    write_lines(labels, [json.dumps(processor.tokenizer.get_vocab())])

    @torch.inference_mode()
    def recognise(samples: np.ndarray) -> np.ndarray:
        inputs = processor(samples, sampling_rate=RATE, return_tensors="pt").to(device)
        return network(**inputs).logits[0].log_softmax(1).half().cpu().numpy()

    return recognise


def _write_chapter(files: list[Path], recognise: Recogniser, path: Path, audio: Path) -> None:
    import soundfile

    audio.mkdir(parents=True, exist_ok=True)
    scores = {}
    for file in files:
        try:
            samples, rate = soundfile.read(file, dtype="float32")
        except soundfile.SoundFileError as error:
            raise PreparationError(f"{file} cannot be read: {error}") from error
        if rate != RATE or samples.ndim != 1:
            raise PreparationError(f"{file} is not 16 kHz mono audio, as LibriSpeech's is.")
        scores[file.stem] = recognise(samples)
        soundfile.write(audio / f"{file.stem}.opus", samples, RATE, "OPUS", format="OGG")
    path.parent.mkdir(exist_ok=True)
    unfinished = audio / "unfinished.npz"
    np.savez_compressed(unfinished, **scores)
    unfinished.replace(path)
