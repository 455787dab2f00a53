"""Rescoring whole lattices, with the same features and weights as lists."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmadapt_torch.nbest import Hypotheses, LatticeNetworks, Lattices, Paths, best_paths
from lmadapt_torch.progress import progress
from lmadapt_torch.rescore.features import token_features
from lmadapt_torch.rescore.first_pass import AdaptedDocuments, FirstPassLists
from lmadapt_torch.search.lattice_expansion import Expansion, expand, with_tokens
from lmadapt_torch.tensors import map_batches, slices_by_work, take, unique_inverse, where_true
from lmadapt_torch.text import END, Corpus

_BATCH_LINKS = 1 << 17
_BATCH_QUERIES = 1 << 16
_BYTES_PER_LINK = 5000
# In units of the weights of `score` and `static`: before the adapters are asked, and after.
WIDE_BEAM = 12.0
BEAM = 9.0
_RECOGNISERS = ("score", "am", "lm")
FIRST_PASS = "first_pass"  # the key under which a rescored link keeps its old `score`


@dataclass(frozen=True)
class LatticeRescorer:
    first_pass: FirstPassLists
    lattices: Lattices  # on the host, one for each of its utterances
    spelled: Corpus  # the model's tokens for each of their spellings

    def static(self, weights: Mapping[str, float]) -> Lattices:
        parts = self._batches(slice(0, len(self.lattices)))
        model = self.first_pass.model
        done = map_batches(
            lambda part: self._finished(self._expanded(part, weights).lattices, weights),
            parts,
            model.device,
        )
        return Lattices.stack(list(progress(done, "rescoring lattices", len(parts))))

    def adapted(self, weights: Mapping[str, float], factors: Tensor, scale: float) -> Lattices:
        """The background chooses the histories, and the adapters then score all that stay."""
        model = self.first_pass.model

        def rescored(documents: AdaptedDocuments, part: slice) -> Lattices:
            expansion = self._expanded(part, weights)
            scores = expansion.lattices.scores
            totals = scores["score"].clone()
            spoken = where_true(scores["token"] >= 0)
            for links in spoken.split(_BATCH_QUERIES):
                queries = expansion.queries(model, links)
                utterances = take(expansion.lattices.owners, links) + part.start
                found = documents.scores(queries, utterances)
                static = token_features(
                    model.background, queries.ngrams[0], take(scores["log_prob"], links)
                )
                gains = (found.log_probs(factors) - static["static"]) * found.predictable
                recalled = static["unknown"] - (~found.predictable).float()
                added = weights.get("gain", 0) * gains + weights.get("recalled", 0) * recalled
                if (terms := self.first_pass.terms) is not None:  # phrases count only in the lists
                    listed = terms.word_features(utterances, queries.words, static["static"])
                    added += sum(values * weights.get(name, 0) for name, values in listed.items())
                totals.index_add_(0, links, added.double())
            return self._finished(
                replace(expansion.lattices, scores=scores | {"score": totals}), weights
            )

        def of_batch(documents: AdaptedDocuments) -> list[Lattices]:
            return [rescored(documents, part) for part in self._batches(documents.utterances)]

        return Lattices.stack(
            [each for batch in self.first_pass.map(of_batch, scale) for each in batch]
        )

    def _batches(self, utterances: slice) -> list[slice]:
        size = self.first_pass.model.background.workspace.batch_size(_BATCH_LINKS, _BYTES_PER_LINK)
        parts = slices_by_work(
            self.lattices.offsets[utterances.start : utterances.stop + 1].diff(), size
        )
        return [
            slice(part.start + utterances.start, part.stop + utterances.start) for part in parts
        ]

    def _expanded(self, part: slice, weights: Mapping[str, float]) -> Expansion:
        model = self.first_pass.model
        lattices = self.lattices.select(torch.arange(part.start, part.stop)).to(model.device)
        own = lattices.scores
        heard = torch.stack([own[name] * weights.get(name, 0) for name in _RECOGNISERS]).sum(0)
        am_scales = lattices.am_scales * weights.get("score", 0) + weights.get("am", 0)
        lattices = replace(
            lattices, scores=own | {FIRST_PASS: own["score"], "score": heard}, am_scales=am_scales
        )

        def scorer(words: Tensor, log_probs: Tensor) -> Tensor:
            features = token_features(model.background, words, log_probs).items()
            return torch.stack([values * weights.get(name, 0) for name, values in features]).sum(0)

        return expand(
            with_tokens(lattices, self.spelled), model, scorer, WIDE_BEAM * _unit(weights)
        )

    def _finished(self, lattices: Lattices, weights: Mapping[str, float]) -> Lattices:
        scores = {name: lattices.scores[name] for name in (*_RECOGNISERS, FIRST_PASS)}
        return replace(lattices, scores=scores).pruned(BEAM * _unit(weights)).to("cpu")


def _unit(weights: Mapping[str, float]) -> float:
    return max(1.0, abs(weights.get("score", 0)) + abs(weights.get("static", 0)))


def candidates(rescored: Lattices, count: int) -> Paths:
    """The best paths, each with the recogniser's own scores."""
    parts = []
    for part in slices_by_work(rescored.offsets.diff(), _BATCH_LINKS):
        paths = best_paths(rescored.select(torch.arange(part.start, part.stop)), count)
        scores = {
            name: paths.scores[FIRST_PASS if name == "score" else name] for name in _RECOGNISERS
        }
        parts.append(Paths(paths.lattices + part.start, paths.texts, scores))
    return Paths.concat(parts)


def token_confidences(lattices: Lattices, spelled: Corpus, lists: Hypotheses) -> Tensor:
    """[tokens of the lists]: the highest posterior of each one's word in its confusion network."""
    networks = LatticeNetworks.of(lattices).to(spelled.device)
    tokens = spelled.select(networks.words)
    width = int(torch.cat([tokens.words, lists.text.words]).max()) + 1
    utterances = take(take(networks.lattices, networks.slots), tokens.documents)
    asked = take(lists.utterances, lists.text.documents) * width + lists.text.words
    keys, ids = unique_inverse(torch.cat([utterances * width + tokens.words, asked]))
    posteriors = take(networks.posteriors.float(), tokens.documents)
    best = posteriors.new_zeros(len(keys)).scatter_reduce_(
        0, ids[: len(tokens)], posteriors, "amax"
    )
    return take(best, ids[len(tokens) :]).masked_fill_(lists.text.words == END, 1)
