"""Where corrected transcripts go."""

import os
from collections.abc import Sequence
from pathlib import Path

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, check_output
from lmadapt_torch.files.overwriting import refuse_same_outputs
from lmadapt_torch.files.paths import content_suffix, is_folder, safe_parts
from lmadapt_torch.transcript.editing import Editable

_FORMAT_OF_SUFFIX = {".srt": "srt", ".vtt": "vtt", ".ctm": "ctm", ".json": "whisper", ".trn": "trn"}


def output_paths(given: FilePath, files: Sequence[Editable]) -> list[Path]:
    """One for each file. Raises if they cannot be written."""
    path = Path(given)
    if is_folder(path) or os.fspath(given).endswith(("/", os.sep)):
        paths = [path.joinpath(*safe_parts(str(each.name))) for each in files]
    elif len(files) > 1:
        raise LmadaptError(f"{len(files)} transcripts need a folder to go to. Give -o FOLDER/.")
    else:
        paths = [path]
        suffix = content_suffix(path)
        is_own = suffix == content_suffix(files[0].name)
        if not is_own and _FORMAT_OF_SUFFIX.get(suffix) not in (None, files[0].format):
            raise LmadaptError(
                f"{path}: a transcript is written in the form that it came in, which is "
                f"{files[0].format}, and not {suffix}."
            )
    refuse_same_outputs(paths)
    for each in paths:
        check_output(each)
    return paths
