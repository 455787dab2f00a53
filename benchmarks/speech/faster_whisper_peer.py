"""faster-whisper, with the weights of a Hugging Face model."""

import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xxhash

from benchmarks.search.speech import Texts
from benchmarks.speech.recordings import CACHE, RecordingSet

# Its two decoders: Whisper's own, window after window; and VAD segments, in batches.
MODES = ("sequential", "batched")


def converted(recogniser: str) -> Path:
    """The folder of the same weights in CTranslate2's format."""
    from ctranslate2.converters import TransformersConverter

    folder = CACHE / "ctranslate2" / recogniser
    if not (folder / "model.bin").exists():
        files = ["tokenizer.json", "preprocessor_config.json"]
        TransformersConverter(recogniser, copy_files=files).convert(str(folder), force=True)
    return folder


@cache
def _model(recogniser: str, device: str, precision: str) -> Any:
    from faster_whisper import WhisperModel

    folder = converted(recogniser)
    return WhisperModel(str(folder), device=device.partition(":")[0], compute_type=precision)


def peer_texts(
    recordings: RecordingSet,
    recogniser: str,
    beam: int,
    mode: str,
    device: str,
    hotwords: str | None = None,
    precision: str = "float32",
) -> Texts:
    """With its defaults but for these settings. The texts are kept, by its version and those."""
    from faster_whisper import BatchedInferencePipeline

    settings = f"faster-whisper-{version('faster-whisper')}-{precision}-{mode}-beam{beam}"
    if hotwords:
        settings += f"-{xxhash.xxh32_hexdigest(hotwords.encode())}"
    path = CACHE / settings / recogniser / f"{recordings.name}.json"
    if not path.exists():
        model = _model(recogniser, device, precision)
        decoder = BatchedInferencePipeline(model) if mode == "batched" else model
        texts = {}
        for key, file in recordings.files.items():
            segments, _ = decoder.transcribe(str(file), beam_size=beam, hotwords=hotwords)
            texts[key] = "".join(segment.text for segment in segments).strip()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(texts, ensure_ascii=False), "utf-8")
    return json.loads(path.read_text("utf-8"))
