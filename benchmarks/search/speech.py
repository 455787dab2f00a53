"""The real speech that the decoding benchmarks share: LibriSpeech, heard by wav2vec 2.0."""

import json
import lzma
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import lmadapt_torch
from benchmarks.harness import LMADAPT, cached, part, run
from lmadapt_torch.transcript.scoring.error_rates import ErrorRate

DOC_PATTERN = r"(.*)-\d+"
COMMON_WORDS = 5000  # a rare word is any other (Le and others 2021)
Texts = dict[str, str]


@dataclass(frozen=True)
class Speech:
    data: Path

    @property
    def folder(self) -> Path:
        return self.data / "librispeech-speech"

    @cached_property
    def references(self) -> Texts:
        lines = (self.folder / "references.txt").read_text().splitlines()
        return dict(line.split(" ", 1) for line in lines)

    @cached_property
    def labels(self) -> list[str]:
        ids = json.loads((self.folder / "labels.json").read_text())
        return sorted(ids, key=ids.get)

    def scores(self, name: str) -> dict[str, np.ndarray]:
        paths = sorted((self.folder / name).glob("*.npz"))
        return {key: values for path in paths for key, values in np.load(path).items()}

    def by_id(self, name: str) -> Texts:
        with lzma.open(self.folder / f"{name}.jsonl.xz") as file:
            return {record["id"]: record["text"] for record in map(json.loads, file)}

    def model_folder(self, device: str, *, related: bool = False) -> Path:
        """Of the default 4-gram of the books, which is trained once for each state of the code."""
        corpus = [part(self.data, "books", "train"), *[self.folder / "related.jsonl.xz"] * related]
        path = cached("books-related" if related else "books", *corpus)
        if not (path / "model.json").exists():
            run(*LMADAPT, "train", *corpus, "--order", 4, "--device", device, "-o", path)
        return path

    def model(self, device: str, *, related: bool = False) -> lmadapt_torch.Model:
        return lmadapt_torch.load(self.model_folder(device, related=related), device=device)

    def errors(self, texts: Texts) -> ErrorRate:
        return lmadapt_torch.wer({key: self.references[key] for key in texts}, texts, device="cpu")


def chapter(utterance: str) -> str:
    return utterance.rpartition("-")[0]
