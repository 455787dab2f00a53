"""Files by a name on the Hugging Face hub."""

import re
from collections.abc import Sequence
from pathlib import Path

from lmadapt_torch.errors import LmadaptError, import_extra, logger
from lmadapt_torch.files.paths import content_suffix

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)


def is_hub_name(path: Path, suffixes: Sequence[str]) -> bool:
    """Whether it is OWNER/NAME, with no folder OWNER, and without a file's suffix."""
    is_file_name = content_suffix(path) in suffixes
    return bool(_HUB_NAME.fullmatch(path.as_posix())) and not (is_file_name or path.parent.exists())


def hub_folder(path: Path, patterns: Sequence[str]) -> Path:
    """Fetches the files of OWNER/NAME that match the patterns, and returns their folder."""
    name = path.as_posix()
    hub = import_extra("huggingface_hub", "hub", f"{name} is no file or folder, and the hub")
    logger.info(f"{name} is no file or folder, so it is taken from the Hugging Face hub.")
    try:
        return Path(hub.snapshot_download(name, allow_patterns=list(patterns)))
    except Exception as error:  # the hub's client and its HTTP library have many kinds
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise LmadaptError(
            f"{name}: no such file or folder, and the Hugging Face hub does not give it: {cause}"
        ) from error
