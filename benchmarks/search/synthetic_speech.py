"""Synthetic speech on a topic, and its acoustic scores. It needs the `speech` extra.

The Piper voice en_US-ljspeech-medium reads sentences from the second halves of wikitext2's
articles, and facebook/wav2vec2-base-960h listens. Each sentence's scores are kept on disk.
"""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from benchmarks.harness import part, texts

LISTENER = "facebook/wav2vec2-base-960h"
VOICE = "rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
WORDS = {"dev": 3000, "test": 8000}
FEWEST_WORDS, MOST_WORDS = 140, 400  # to take from an article
SPEAKABLE = re.compile(r"[a-z']+( [a-z']+){4,39}")  # no digits and no <rare>; 5 to 40 words
RATE = 16_000


class Article(NamedTuple):
    notes: str  # its first half
    sentences: list[str]  # from its second


def articles(data: Path, name: str) -> list[Article]:
    chosen, total = [], 0
    for text in texts(part(data, "wikitext2", name)):
        lines = text.split("\n")
        spoken = list(filter(SPEAKABLE.fullmatch, lines[len(lines) // 2 :]))
        totals = np.cumsum([len(line.split()) for line in spoken])
        count = int(np.searchsorted(totals, MOST_WORDS, "right"))
        if count and totals[count - 1] >= FEWEST_WORDS and total < WORDS[name]:
            chosen.append(Article("\n".join(lines[: len(lines) // 2]), spoken[:count]))
            total += totals[count - 1]
    return chosen


def labels() -> list[str]:
    """What each column of the scores stands for."""
    from transformers import AutoTokenizer

    ids = AutoTokenizer.from_pretrained(LISTENER).get_vocab()
    return [label.lower() for label in sorted(ids, key=ids.get)]


def acoustic_scores(sentence: str, folder: Path, device: str) -> np.ndarray:
    """Log probabilities [frames, labels]."""
    path = folder / f"{hashlib.sha256(sentence.encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        from scipy.signal import resample_poly

        voice, features, network = _models(device)
        audio = np.concatenate(
            [piece.audio_float_array for piece in voice.synthesize(sentence + ".")]
        )
        audio = resample_poly(audio, RATE, voice.config.sample_rate)
        inputs = features(audio, sampling_rate=RATE, return_tensors="pt").input_values
        with torch.inference_mode():
            scores = network(inputs.to(device)).logits[0].log_softmax(-1)
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "partial.npy", scores.cpu().numpy())
        (folder / "partial.npy").replace(path)
    return np.load(path)


@cache
def _models(device: str) -> tuple[Any, Any, Any]:
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice
    from transformers import AutoFeatureExtractor, AutoModelForCTC

    voice = PiperVoice.load(hf_hub_download(*VOICE), hf_hub_download(VOICE[0], VOICE[1] + ".json"))
    network = AutoModelForCTC.from_pretrained(LISTENER).to(device).eval()
    return voice, AutoFeatureExtractor.from_pretrained(LISTENER), network
