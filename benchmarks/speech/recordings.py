"""The real recordings that the benchmarks of `transcribe` share, and how their errors count."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import xxhash

import lmadapt_torch
from benchmarks.search.speech import Speech, Texts, chapter
from lmadapt_torch.recognisers import EncoderOutput
from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate

CACHE = Path(".cache/recordings")
CHAPTER_SECONDS = 55  # about two of Whisper's windows


@dataclass(frozen=True)
class RecordingSet:
    name: str
    language: str
    files: dict[str, Path]  # by id
    references: Texts

    def errors(self, texts: Texts) -> ErrorRate:
        """Of words; or of characters, where the language has no spaces."""
        return lmadapt_torch.wer(
            {key: normalised(text, self.language) for key, text in self.references.items()},
            {key: normalised(texts[key], self.language) for key in self.references},
            unit="chars" if self.language in ("ja", "zh") else "words",
            normalise=True,
            device="cpu",
        )


def encoding_once(recogniser: str, **options: Any) -> lmadapt_torch.Transcriber:
    """A transcriber that keeps its encoder's outputs, for several runs over the same audio."""
    transcriber = lmadapt_torch.Transcriber(recogniser, **options)
    loaded = transcriber._engine.recogniser
    encode = loaded.encode
    states = {}

    def remembered(clips: Sequence[Clip]) -> list[EncoderOutput]:
        keys = [xxhash.xxh3_128_digest(clip.samples.tobytes()) for clip in clips]
        if not all(key in states for key in keys):
            states.update(zip(keys, (each.states for each in encode(clips)), strict=True))
        return [EncoderOutput(clip, states[key]) for clip, key in zip(clips, keys, strict=True)]

    loaded.encode = remembered
    return transcriber


def normalised(text: str, language: str) -> str:
    """English gets Whisper's normaliser. Chinese goes into simplified script, without digits."""
    if language == "en":
        from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

        return EnglishTextNormalizer({})(text)
    if language == "zh":
        from cn2an import transform
        from opencc import OpenCC

        return re.sub(r"\s", "", transform(OpenCC("t2s").convert(text), "an2cn"))
    return text


def talks(data: Path) -> Iterator[RecordingSet]:
    """Each talk that has a reference."""
    languages = {"archaeology": "en", "call": "en", "mandarin": "zh"}
    for reference in sorted((data / "talks").rglob("reference.txt")):
        name = reference.parent.name
        yield RecordingSet(
            name,
            language=languages.get(name, name),
            files={name: next(reference.parent.glob("*.opus"))},
            references={name: " ".join(reference.read_text("utf-8").split())},
        )


def librispeech(data: Path, part: str) -> RecordingSet:
    """The first utterances of each chapter, joined into one recording."""
    speech = Speech(data)
    folder = CACHE / f"librispeech-{part}"
    folder.mkdir(parents=True, exist_ok=True)
    utterances = sorted((speech.folder / "audio" / part).rglob("*.opus"))
    files = {}
    references = {}
    for name, group in groupby(utterances, lambda path: chapter(path.stem)):
        paths = list(group)
        ends = np.cumsum([soundfile.info(path).duration for path in paths])
        paths = paths[: max(1, np.searchsorted(ends, CHAPTER_SECONDS))]
        files[name] = folder / f"{name}.flac"
        references[name] = " ".join(speech.references[path.stem] for path in paths)
        if not files[name].exists():
            samples, rates = zip(*map(soundfile.read, paths), strict=True)
            soundfile.write(files[name], np.concatenate(samples), rates[0])
    return RecordingSet(f"librispeech-{part}", "en", files, references)
