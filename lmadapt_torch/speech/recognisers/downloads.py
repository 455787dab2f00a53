"""Fetching a model from the Hugging Face hub: how large it is, or why it cannot be had."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

from lmadapt_torch.errors import LmadaptError, import_extra, logger
from lmadapt_torch.files.paths import is_folder

# In the order in which transformers looks for them. An index lists the shards of a large model.
_WEIGHTS = (
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
)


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
