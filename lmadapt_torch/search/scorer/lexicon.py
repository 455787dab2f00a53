"""A model's words as a search spells them."""

from dataclasses import dataclass

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.files.strings import string_array
from lmadapt_torch.search.scorer.prefix_tree import PrefixTree, spelled_bytes
from lmadapt_torch.search.scorer.spelling_model import SpellingModel
from lmadapt_torch.tensors import TensorTree
from lmadapt_torch.text import SPECIAL_TOKENS, UNKNOWN


@dataclass(frozen=True)
class SearchLexicon(TensorTree):
    tree: PrefixTree
    leaves: Tensor  # [vocabulary] each word's node
    words: Tensor  # [nodes] int32: the likeliest word that ends at each, or <unk>
    spelling: SpellingModel

    @staticmethod
    def of(spellings: pa.Array, unigrams: Tensor) -> "SearchLexicon":
        """Builds it from the spelling and the log probability of each word, by id."""
        blanks = string_array([""] * len(SPECIAL_TOKENS))
        text = spelled_bytes(pa.concat_arrays([blanks, spellings[len(blanks) :]]), unigrams.device)
        tree, leaves = PrefixTree.build(text, torch.zeros_like(text.offsets[1:]), 1)
        words = tree.best_entries(leaves, unigrams).clamp_(min=UNKNOWN).int()
        spelling = SpellingModel.fit(text.between(len(blanks), text.n_documents))
        return SearchLexicon(tree, leaves, words, spelling)
