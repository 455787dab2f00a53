"""Scoring sentences as fragments, whose first word has no <s> before it."""

from torch import Tensor

from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.adapt.queries import Queries
from lmadapt_torch.tensors import fields_of
from lmadapt_torch.text import START, Corpus, histories, oov_to_unk


class FragmentModel(AdaptiveModel):
    @staticmethod
    def of(model: AdaptiveModel) -> "FragmentModel":
        return FragmentModel(**fields_of(model))

    def queries(self, text: Corpus) -> Queries:
        history = histories(text.words, self.depth)
        index = self.background.index
        history.masked_fill_(history == START, -1)
        contexts = index.match_histories(oov_to_unk(history, self.n_words))
        return Queries(
            history,
            contexts,
            text.words,
            index.match_words(contexts, oov_to_unk(text.words, self.n_words)),
        )

    def static_log_probs(self, text: Corpus) -> Tensor:
        """The background's log probability of each token, [tokens]."""
        queries = self.queries(text)
        return self.background.advance(queries.contexts[1:], queries.ngrams[0])[0]
