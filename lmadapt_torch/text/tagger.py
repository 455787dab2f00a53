"""A Hugging Face token classifier as a tagger. It needs the `tagger` extra."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import batch_size, batches, from_host, lengths_to_offsets, to_host

_BATCH_WORDS = 1024
_MAX_PIECES = 512


@dataclass(frozen=True)
class Tagger:
    pieces: Any  # its own tokenizer
    network: Any

    @property
    def tags(self) -> list[str]:
        names = self.network.config.id2label
        return [names[number] for number in range(len(names))]

    @property
    def max_pieces(self) -> int:
        """RoBERTa's positions start at 2."""
        positions = getattr(self.network.config, "max_position_embeddings", None) or _MAX_PIECES
        limit = min(self.pieces.model_max_length, _MAX_PIECES)
        return int(
            limit if self.pieces.model_max_length <= positions else min(limit, positions - 2)
        )

    @torch.no_grad()
    def tag(
        self, words: pa.Array, offsets: NDArray[np.int64], values: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        """For each word, the largest of values [tags] over its pieces.

        Each sentence, by offsets [sentences + 1], is tagged alone.
        """
        order = np.argsort(np.diff(offsets), kind="stable")
        device = self.network.device
        sentences = pa.LargeListArray.from_arrays(offsets, words)
        sizes = lengths_to_offsets(from_host(np.diff(offsets)[order]))
        found = np.zeros(len(words), np.uint8)
        for first, last in progress(batches(sizes, batch_size(device, _BATCH_WORDS)), "tagging"):
            batch = self.pieces(
                sentences.take(order[first:last]).to_pylist(),
                is_split_into_words=True,
                padding=True,
                truncation=True,
                max_length=self.max_pieces,
                return_overflowing_tokens=True,  # a long sentence takes several rows
                return_tensors="pt",
            )
            starts = offsets[order[first:last]][to_host(batch.pop("overflow_to_sample_mapping"))]
            owners = np.array([row.word_ids for row in batch.encodings], float) + starts[:, None]
            tags = to_host(self.network(**batch.to(device)).logits.argmax(-1))
            in_word = ~np.isnan(owners)
            np.maximum.at(found, owners[in_word].astype(np.int64), values[tags[in_word]])
        return found


@lru_cache(maxsize=4)
def load_tagger(name: str, device: torch.device) -> Tagger:
    """Loads a tagger by its name on the hub, or from a folder.

    No code that comes with it is run.
    """
    try:
        from transformers import AutoModelForTokenClassification, AutoTokenizer, logging
    except ImportError as error:
        raise LmadaptError("a tagger needs the 'tagger' extra: pip install transformers") from error
    verbosity = logging.get_verbosity()
    logging.set_verbosity_error()  # its report on the weights is checked below
    try:
        pieces = AutoTokenizer.from_pretrained(name, add_prefix_space=True, trust_remote_code=False)
        network, report = AutoModelForTokenClassification.from_pretrained(
            name, trust_remote_code=False, output_loading_info=True
        )
    except (OSError, ValueError, ImportError, KeyError, TypeError) as error:
        cause = str(error).strip().splitlines()[0]
        raise LmadaptError(f"the tagger '{name}' cannot be loaded: {cause}") from error
    finally:
        logging.set_verbosity(verbosity)
    if not getattr(pieces, "is_fast", False):
        raise LmadaptError(
            f"the tagger '{name}' has no fast tokenizer, which tags need to find their words."
        )
    if report["missing_keys"]:
        raise LmadaptError(f"'{name}' is not a trained token classifier.")
    return Tagger(pieces, network.to(device).eval())
