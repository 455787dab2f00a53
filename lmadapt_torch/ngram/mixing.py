"""Static interpolation of several back-off models into one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import NgramIndex, contexts_of
from lmadapt_torch.ngram.mixture_em import TINY, mixture_weights
from lmadapt_torch.ngram.normalising import history_log_probs, with_backoffs
from lmadapt_torch.ngram.reindexing import IdMaps, Member, project, unite
from lmadapt_torch.tensors import take, where_true
from lmadapt_torch.text import UNKNOWN, Corpus

MixMethod = Literal["linear", "count-merging", "bayes"]


@dataclass(frozen=True)
class ModelMixture:
    """Back-off models interpolated with history-dependent weights.

        p(w | h) = sum_m l_m a_m(h) p_m(w | h) / sum_m l_m a_m(h)

    The history weight a_m(h) is 1 in linear interpolation, and p_m(h) in Bayesian. In count merging
    it stands for count(h), which an ARPA file does not keep: p_m(h) if the model lists words after
    h, and otherwise 0.
    """

    members: list[BackoffModel]  # over one index
    history_weights: list[Tensor] | None  # for each order but the highest, [members, n-grams]

    @staticmethod
    def of(
        models: Sequence[BackoffModel], word_ids: Sequence[Tensor], n_words: int, method: MixMethod
    ) -> "ModelMixture":
        """For each model, word_ids [its words] are its words' ids in the joint vocabulary."""
        pairs = zip(models, word_ids, strict=True)
        index, id_maps = unite([Member.of(model.index, ids) for model, ids in pairs], n_words)
        members = [
            project(model, index, id_map) for model, id_map in zip(models, id_maps, strict=True)
        ]
        if method == "linear":
            return ModelMixture(members, None)
        logs = list(map(history_log_probs, members))
        if method == "count-merging":
            logs = [_where_listed(*parts) for parts in zip(logs, models, id_maps, strict=True)]
        history_weights = [
            torch.stack(by_model).softmax(0).nan_to_num(1.0) for by_model in zip(*logs, strict=True)
        ]
        return ModelMixture(members, history_weights)

    @property
    def index(self) -> NgramIndex:
        return self.members[0].index

    def fit_weights(self, dev: Corpus, monitor: Monitor = NO_MONITOR) -> Tensor:
        """The weights l [members] of maximum likelihood on the text's known words."""
        known = where_true(dev.words != UNKNOWN)
        probs = torch.stack([take(member.score(dev), known).exp() for member in self.members])
        history_weights = torch.ones_like(probs)
        contexts = take(self.index.match(dev.words)[0], known)
        for row, table in enumerate(
            self.history_weights or (), 1
        ):  # the longest known context decides
            found = where_true(contexts[row] >= 0)
            history_weights.index_copy_(1, found, take(table, take(contexts[row], found)))
        return mixture_weights(probs * history_weights, history_weights, steps=300, monitor=monitor)

    def merge(self, weights: Tensor) -> BackoffModel:
        """Exact for every n-gram that a member lists. The rest back off."""
        log_probs = []
        for row in range(self.index.order):
            shares = weights[:, None]
            if row and self.history_weights is not None:
                shares = shares * self.history_weights[row - 1].clamp(min=1e-20)
                shares = take(
                    shares / shares.sum(0).clamp(min=TINY), contexts_of(self.index.keys(row + 1))
                )
            terms = [
                share * member.log_probs[row].exp()
                for share, member in zip(shares, self.members, strict=True)
            ]
            log_probs.append(sum(terms[1:], terms[0]).log_())
        return with_backoffs(self.index, log_probs)


def _where_listed(logs: list[Tensor], model: BackoffModel, places: IdMaps) -> list[Tensor]:
    """The logs at the contexts that this model lists, and -inf elsewhere."""
    masked = [torch.full_like(values, -torch.inf) for values in logs]
    for row, keys in enumerate(model.index.all_keys):
        contexts = take(places[row], contexts_of(keys))
        masked[row].scatter_(0, contexts, take(logs[row], contexts))
    return masked
