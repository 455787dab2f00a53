"""Loading a Hugging Face recogniser, by its name or from a folder.

No code that comes with it is run.
"""

import os
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from safetensors import SafetensorError
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, import_extra
from lmadapt_torch.files import FilePath
from lmadapt_torch.search import Labels
from lmadapt_torch.speech.audio import Audio
from lmadapt_torch.speech.whisper import Whisper

# Unlike the English CTC models, it copes with noise, accents and other languages, and it
# punctuates.
DEFAULT_RECOGNISER = "openai/whisper-small"
_SHORTEST_SECONDS = 0.25  # less is too short for the convolutions


@dataclass(frozen=True)
class CtcRecogniser:
    network: Any
    extractor: Any
    labels: Labels
    longest: ClassVar[float] = 36  # seconds; attention costs the square of a piece's length

    @torch.no_grad()
    def log_probs(self, samples: Audio) -> Tensor:
        """[frames, labels]. Pieces go singly, since padding changes what many such models hear."""
        rate = self.extractor.sampling_rate
        samples = np.pad(samples, (0, max(0, int(_SHORTEST_SECONDS * rate) - len(samples))))
        inputs = self.extractor(samples, sampling_rate=rate, return_tensors="pt").to(
            self.network.device
        )
        logits: Tensor = self.network(**inputs).logits[0]
        return logits.float().log_softmax(1)

    @cached_property
    def frame_rate(self) -> float:
        """Frames a second."""
        short, long = (
            self.log_probs(np.zeros(n * self.extractor.sampling_rate, np.float32)) for n in (1, 3)
        )
        return (len(long) - len(short)) / 2


def load_recogniser(
    name: FilePath, device: torch.device, blank: str | int | None = None
) -> CtcRecogniser | Whisper:
    transformers = import_extra("transformers", "audio", "transcribing")
    verbosity, had_bars = (
        transformers.logging.get_verbosity(),
        transformers.logging.is_progress_bar_enabled(),
    )
    transformers.logging.set_verbosity_error()  # its report on the weights is checked below
    if not sys.stderr.isatty():
        transformers.logging.disable_progress_bar()
    try:
        return _loaded(transformers, os.fspath(name), device, blank)
    except (OSError, ValueError, ImportError, KeyError, TypeError, SafetensorError) as error:
        cause = str(error).strip().splitlines()[0]
        raise LmadaptError(f"the recogniser '{name}' cannot be loaded: {cause}") from error
    finally:
        transformers.logging.set_verbosity(verbosity)
        if had_bars:
            transformers.logging.enable_progress_bar()


def _loaded(
    transformers: Any, name: str, device: torch.device, blank: str | int | None
) -> CtcRecogniser | Whisper:
    config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
    is_whisper = config.model_type == "whisper"
    if not is_whisper and type(config) not in transformers.MODEL_FOR_CTC_MAPPING:
        raise LmadaptError(
            f"'{name}' is a {config.model_type} model, and neither a CTC recogniser nor Whisper."
        )
    kind = (
        transformers.WhisperForConditionalGeneration if is_whisper else transformers.AutoModelForCTC
    )
    network, report = kind.from_pretrained(
        name, dtype=torch.float32, output_loading_info=True, trust_remote_code=False
    )
    if any("head" in key or "decoder" in key for key in report["missing_keys"]):
        raise LmadaptError(
            f"'{name}' has not been trained to transcribe: its output layer is missing."
        )
    extractor = transformers.AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
    tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
    if is_whisper:
        return Whisper(network.to(device).eval(), extractor, tokenizer)
    names = [
        token or "<none>"
        for token in tokenizer.convert_ids_to_tokens(list(range(config.vocab_size)))
    ]
    names = [
        " " if token == getattr(tokenizer, "word_delimiter_token", None) else token
        for token in names
    ]
    labels = Labels.of(names, name, config.pad_token_id if blank is None else blank)
    return CtcRecogniser(network.to(device).eval(), extractor, labels)
