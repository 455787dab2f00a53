"""Loading a Hugging Face recogniser, by its name or from a folder.

No code that comes with it is run.
"""

import json
import math
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError

from lmadapt_torch.errors import LmadaptError, check_choice, import_extra, logger, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.paths import is_folder
from lmadapt_torch.limits import PRECISIONS
from lmadapt_torch.recognisers.audio.samples import RATE
from lmadapt_torch.recognisers.ctc import CtcRecogniser
from lmadapt_torch.recognisers.protocol import Recogniser
from lmadapt_torch.recognisers.transducer.decoder import TransducerDecoder
from lmadapt_torch.recognisers.transducer.encoder import streamline
from lmadapt_torch.recognisers.transducer.recogniser import (
    Transducer,
    frame_seconds,
    writable_language,
)
from lmadapt_torch.recognisers.whisper.decoder import Decoder, runs_at_each_step
from lmadapt_torch.recognisers.whisper.recogniser import Whisper
from lmadapt_torch.recognisers.whisper.special_tokens import SpecialTokens
from lmadapt_torch.search import Labels
from lmadapt_torch.search.generation import tokenizer_labels
from lmadapt_torch.tensors import inference_dtype
from lmadapt_torch.tensors.device import has_avx
from lmadapt_torch.tensors.int8 import called_layers, has_int8, quantise_linear_layers
from lmadapt_torch.text.languages import standard_code

# Unlike the English CTC models, it copes with noise, accents and other languages, and it
# punctuates.
DEFAULT_RECOGNISER = "openai/whisper-small"

_LOADING = threading.Lock()  # transformers patches torch's global state while it loads
_TRANSDUCERS = {"parakeet_rnnt": "ParakeetForRNNT", "parakeet_tdt": "ParakeetForTDT"}
_LOCAL_CODE_ONLY = {"trust_remote_code": False}

# In the order in which transformers looks for them. An index lists the shards of a large model.
_WEIGHTS = (
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
)


def choose_precision(name: str | None, device: torch.device) -> torch.dtype:
    if name is None:
        return torch.int8 if has_avx(device) and has_int8() else inference_dtype(device)
    check_choice(name, PRECISIONS, "the precision")
    if name == "int8" and not (device.type == "cpu" and has_int8()):
        notice("int8 needs a CPU and a torch with kernels for it, so the usual precision is used.")
        return inference_dtype(device)
    dtype: torch.dtype = getattr(torch, name)
    return dtype


def load_recogniser(
    name: FilePath,
    device: torch.device,
    *,
    precision: str | None = None,
    language: str | None = None,
    blank: str | int | None = None,
) -> Recogniser:
    """A language that it lacks is refused before the weights are fetched."""
    name = os.fspath(name)
    check_name(name)
    dtype = choose_precision(precision, device)
    with _LOADING, _quiet_transformers() as transformers:
        try:
            config = transformers.AutoConfig.from_pretrained(name, **_LOCAL_CODE_ONLY)
            if config.model_type == "whisper":
                return _whisper(transformers, name, config, language, device, dtype)
            if config.model_type in _TRANSDUCERS:
                return _transducer(transformers, name, config, language, device, dtype)
            if type(config) in transformers.MODEL_FOR_CTC_MAPPING:
                return _ctc(transformers, name, language, blank, device, dtype)
        except (OSError, ValueError, ImportError, KeyError, TypeError, SafetensorError) as error:
            cause = hub_refusal(error) or str(error).strip().partition("\n")[0]
            raise LmadaptError(f"the recogniser '{name}' cannot be loaded: {cause}") from error
    raise LmadaptError(
        f"'{name}' is a {config.model_type} model, and not Whisper, a CTC recogniser, or one "
        "of Parakeet's transducers."
    )


@contextmanager
def _quiet_transformers() -> Iterator[Any]:
    transformers = import_extra("transformers", "audio", "transcribing")
    verbosity = transformers.logging.get_verbosity()
    had_bars = transformers.logging.is_progress_bar_enabled()
    transformers.logging.set_verbosity_error()  # `_network` checks its report on the weights
    if not sys.stderr.isatty():
        transformers.logging.disable_progress_bar()
    try:
        yield transformers
    finally:
        transformers.logging.set_verbosity(verbosity)
        if had_bars:
            transformers.logging.enable_progress_bar()


def _whisper(
    transformers: Any,
    name: str,
    config: Any,
    language: str | None,
    device: torch.device,
    dtype: torch.dtype,
) -> Whisper:
    extractor = transformers.AutoFeatureExtractor.from_pretrained(name, **_LOCAL_CODE_ONLY)
    tokenizer = _tokenizer(transformers, name)
    generation = transformers.GenerationConfig.from_pretrained(name)
    specials = SpecialTokens.of(tokenizer, generation, config)
    if language is not None:
        specials.language_code(language)
    network = _network(transformers.WhisperForConditionalGeneration, name)
    if dtype == torch.int8:
        quantise_linear_layers(network, runs_at_each_step)
    else:
        network.to(device, dtype)
    decoder = Decoder(
        network,
        alignment_heads=getattr(generation, "alignment_heads", None) or [],
        precision=dtype,
    )
    return Whisper(name, network, decoder, extractor, tokenizer, specials)


def _transducer(
    transformers: Any,
    name: str,
    config: Any,
    language: str | None,
    device: torch.device,
    dtype: torch.dtype,
) -> Transducer:
    extractor = transformers.AutoFeatureExtractor.from_pretrained(name, **_LOCAL_CODE_ONLY)
    tokenizer = _tokenizer(transformers, name)
    if (extractor.sampling_rate, len(tokenizer)) != (RATE, config.vocab_size):
        raise LmadaptError(
            f"'{name}' must take {RATE} samples a second, and its tokenizer must have the "
            f"{config.vocab_size} labels of its network, with the blank."
        )
    if language is not None:
        writable_language(name, tokenizer_labels(tokenizer), language)
    network = _network(getattr(transformers, _TRANSDUCERS[config.model_type]), name)
    decoder = TransducerDecoder(network)
    del network.decoder, network.joint
    if dtype == torch.int8:
        streamline(
            network.encoder,
            math.ceil(Transducer.max_seconds / frame_seconds(network, extractor)) + 1,
        )
        quantise_linear_layers(network)
        quantise_linear_layers(decoder, has_few_rows=lambda name: True)
    else:
        network.to(device, dtype)
        decoder.to(device, dtype)
    return Transducer(name, network, decoder, extractor, tokenizer)


def _ctc(
    transformers: Any,
    name: str,
    language: str | None,
    blank: str | int | None,
    device: torch.device,
    dtype: torch.dtype,
) -> CtcRecogniser:
    extractor = transformers.AutoFeatureExtractor.from_pretrained(name, **_LOCAL_CODE_ONLY)
    tokenizer = _tokenizer(transformers, name)
    default = getattr(tokenizer, "target_lang", None)  # MMS has an adapter for each language
    adapter = default and _adapter_name(name, language, default, list(tokenizer.vocab))
    network = _network(transformers.AutoModelForCTC, name)
    if adapter != default:
        tokenizer.set_target_lang(adapter)
        network.load_adapter(adapter)
    delimiter = getattr(tokenizer, "word_delimiter_token", None)
    tokens = tokenizer.convert_ids_to_tokens(list(range(network.config.vocab_size)))
    names = [" " if token and token == delimiter else token or "<none>" for token in tokens]
    labels = Labels.of(names, name, network.config.pad_token_id if blank is None else blank)
    network.to(device, torch.float32 if dtype == torch.int8 else dtype)
    with called_layers(network) as called:  # making it runs the network
        recogniser = CtcRecogniser(
            name, network, extractor, labels, language=standard_code(adapter) if adapter else None
        )
    if dtype == torch.int8:
        quantise_linear_layers(network, only=called)
    return recogniser


def _tokenizer(transformers: Any, name: str) -> Any:
    """Loads the tokenizer. Without its files, transformers would make an empty one."""
    with suppress(TypeError):
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, **_LOCAL_CODE_ONLY)
        if len(tokenizer) > len(tokenizer.all_special_ids) + 1:
            return tokenizer
    raise LmadaptError(
        f"the recogniser '{name}' has no tokenizer files, such as tokenizer.json or vocab.json. "
        "Save its processor there too, with `save_pretrained`."
    )


def _adapter_name(name: str, language: str | None, default: str, adapters: list[str]) -> str:
    """Adapters go by ISO 639-3 codes, some with a script or dialect: 'srp-script_latin'."""
    if language is None:
        notice(f"'{name}' cannot tell languages apart, and takes '{default}'. Give --language.")
        return default
    if language in adapters:
        return language
    matches = [each for each in adapters if standard_code(each) == standard_code(language)]
    if len(matches) == 1:
        return matches[0]
    choice = f"Give one of: {', '.join(matches)}." if matches else "Give its ISO 639-3 code."
    raise LmadaptError(f"'{name}' has no language '{language}'. {choice}")


def _network(kind: Any, name: str) -> Any:
    announce_download(name)
    network, report = kind.from_pretrained(
        name, dtype=torch.float32, output_loading_info=True, **_LOCAL_CODE_ONLY
    )
    if any(re.search("head|decoder", key) for key in report["missing_keys"]):
        raise LmadaptError(
            f"'{name}' has not been trained to transcribe: its output layer is missing."
        )
    return network.eval().requires_grad_(False)


def check_name(name: str) -> None:
    """Raises for a path that does not exist, so that the hub is not asked for it."""
    is_a_path = not re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", name)
    if is_a_path and not os.path.exists(name):  # noqa: PTH110 (never raises)
        raise LmadaptError(f"the recogniser '{name}' cannot be loaded: there is no such folder.")


def hub_refusal(error: BaseException | None) -> str | None:
    """Returns the reason, if the error was caused by the hub's refusing a request."""
    errors = import_extra("huggingface_hub.errors", "audio", "transcribing")
    while error is not None and not isinstance(error, errors.HfHubHTTPError):
        error = error.__cause__ or error.__context__
    if error is None:
        return None
    if isinstance(error, errors.GatedRepoError):
        return "it is gated. Accept its terms on its page at the hub, and run `hf auth login`."
    reason = getattr(error, "server_message", None) or str(error).strip().partition("\n")[0]
    if getattr(error, "response").status_code not in (401, 403, 404):  # noqa: B009
        return f"the hub answers: {reason}"
    return (
        f"there is no such folder, and the hub has no such public model (it answers: {reason}). "
        "Check the name; for a private model, run `hf auth login`."
    )


def announce_download(name: str) -> None:
    """It says nothing for a folder, or for a model that is in the cache."""
    hub = import_extra("huggingface_hub", "audio", "transcribing")
    if is_folder(Path(name)) or hub.constants.HF_HUB_OFFLINE:
        return
    if any(isinstance(hub.try_to_load_from_cache(name, file), str) for file in _WEIGHTS):
        return
    size = _download_size(name)
    amount = f" ({size / 1e6:,.0f} MB)" if size else ""
    logger.info(f"downloading {name}{amount}, this once, into {hub.constants.HF_HUB_CACHE}")


def _download_size(name: str) -> int | None:
    hub = import_extra("huggingface_hub", "audio", "transcribing")
    for file in _WEIGHTS:
        with suppress(Exception):  # whatever is wrong, the download itself will say
            if file.endswith(".json"):
                index = json.loads(Path(hub.hf_hub_download(name, file)).read_bytes())
                return int(index["metadata"]["total_size"])
            return int(hub.get_hf_file_metadata(hub.hf_hub_url(name, file)).size)
    return None
