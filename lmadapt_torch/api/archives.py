"""The archive of a call, with the settings that its model or a preset gives."""

from pathlib import Path

import torch

from lmadapt_torch.archive import Archive, ArchiveSettings
from lmadapt_torch.errors import notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.overwriting import inputs_among
from lmadapt_torch.text import ReadOptions, Source
from lmadapt_torch.training import Config, load_config


def archive_of(
    source: Source | None,
    preset: FilePath | None,
    config: Config | None,
    options: ReadOptions,
    device: torch.device,
    *left_out: object,
) -> Archive | None:
    """`config` is the model's. Any paths among the `left_out` arguments are never retrieved."""
    if source is None:
        if preset is not None:
            notice("without --archive, --archive-preset is not used.")
        return None
    if preset is not None:
        config = load_config(preset, {}, options.encoding)
    config = config or Config()
    has_ranker = preset is not None or config.retrieval.ranker != Config().retrieval.ranker
    settings = ArchiveSettings(
        config.retrieval if has_ranker else None, config.rescoring.confidence
    )
    paths: list[Path] = [each.path for each in inputs_among(*left_out)]
    return Archive(source, settings, options, device, paths)
