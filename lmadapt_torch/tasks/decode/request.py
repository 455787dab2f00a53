"""The arguments of decoding, and the scorers that they ask for."""

import math
from dataclasses import dataclass
from typing import Any

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.nbest.lists import check_list_size
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    Labels,
    LabelSource,
    LogitsProcessor,
    Scorer,
    ScorerSetup,
    generation_setup,
    read_labels,
)
from lmadapt_torch.search.weights import read_weights
from lmadapt_torch.tasks.inputs import Request
from lmadapt_torch.tasks.model import TrainedModel


@dataclass(frozen=True, kw_only=True)
class DecodeRequest(Request):
    labels: LabelSource | None = None
    blank: str | int | None = None
    beam: int = 32
    count: int = 10
    frame_rate: float = 50
    as_written: bool = False

    def check(self) -> None:
        super().check()
        self.check_one_source_of_weights()
        check_list_size(self.count)
        if not 0 < self.frame_rate < math.inf:
            raise LmadaptError("the frame rate must be above 0.")

    def labels_for(self, model: TrainedModel) -> Labels:
        """Reads the labels that were given, or else those that came with the model."""
        if (labels := model.labels if self.labels is None else self.labels) is None:
            raise LmadaptError("this model came without a recogniser's labels. Give --labels.")
        return read_labels(labels, self.blank, self.encoding)


def label_scorer(model: TrainedModel, request: DecodeRequest) -> Scorer:
    setup = ScorerSetup(request.search_model(model), request.labels_for(model))
    return setup.scorer_for_notes(request.notes(model, setup.device), request.weights)


def token_processor(model: TrainedModel, tokenizer: Any, request: Request) -> LogitsProcessor:
    if not request.has_notes and request.weights is None:
        notice("without notes or weights, the processor changes nothing.")
    tokenizer = getattr(tokenizer, "tokenizer", tokenizer)  # of a processor
    weights = read_weights(request.weights or GENERATION_WEIGHTS, request.encoding)
    setup = generation_setup(request.search_model(model), tokenizer, weights)
    scorer = setup.scorer_for_notes(request.notes(model, setup.device), weights)
    return LogitsProcessor(scorer, scorer.start().documents, tokenizer.eos_token_id)
