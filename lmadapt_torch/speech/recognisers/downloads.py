"""Saying how large a model is, before it is fetched from the Hugging Face hub."""

import json
from contextlib import suppress
from pathlib import Path

from lmadapt_torch.errors import import_extra, logger
from lmadapt_torch.files.paths import is_folder

# In the order in which transformers looks for them. An index lists the shards of a large model.
_WEIGHTS = (
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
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
