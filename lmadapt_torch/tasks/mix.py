"""Merging several models into one."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from lmadapt_torch.corpora.options import Reading, ReadOptions
from lmadapt_torch.corpora.sources import Source, read_documents
from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import LmadaptError, check_choice, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.strings import normalise_text
from lmadapt_torch.monitor import Monitor, tensorboard_logger
from lmadapt_torch.ngram import MixMethod, ModelMixture, Spelling
from lmadapt_torch.tasks.loading import load_model
from lmadapt_torch.tasks.model import ModelType, TrainedModel
from lmadapt_torch.tensors import Device, choose_device, from_host, to_device, to_host
from lmadapt_torch.text import Tokenizer, Vocabulary, encode
from lmadapt_torch.text.diagnosis import check_alike, check_oov_rate


def run_mixing(
    kind: type[ModelType],
    models: Sequence[TrainedModel | FilePath],
    dev: Source | None,
    weights: Sequence[float] | None,
    method: MixMethod,
    log_dir: FilePath | None,
    device: Device | None,
    reading: Reading,
) -> tuple[ModelType, list[float]]:
    """Returns the merged model, and the weight of each member."""
    if isinstance(models, str) or len(models) < 2:
        raise LmadaptError("mixing takes two or more models.")
    if (dev is None) == (weights is None):
        raise LmadaptError("give either weights (--weights) or a text to fit them on (--dev).")
    check_choice(method, MixMethod, "the method")
    target = choose_device(device)
    options = ReadOptions(**reading)
    shares = None if weights is None else _checked(weights, len(models)).to(target)
    members = [
        to_device(
            each
            if isinstance(each, TrainedModel)
            else load_model(kind, each, target, options.encoding),
            target,
        )
        for each in models
    ]
    names = [
        f"model {n}" if isinstance(m, TrainedModel) else str(m) for n, m in enumerate(models, 1)
    ]
    tokenizer = _common_tokenizer(members)
    vocabulary = Vocabulary.special_tokens()
    word_ids = []
    for member in members:
        member.core.background.index.check_listable()
        vocabulary, ids = vocabulary.extend(member.vocabulary.array)
        word_ids.append(from_host(ids, target))
    check_alike([member.vocabulary.array for member in members], names)
    if twins := len(vocabulary) - len(normalise_text(vocabulary.array).unique()):
        notice(f"{twins} word(s) come with both composed and decomposed accents, and stay apart.")
    backgrounds = [
        member.normalised_background(name) for member, name in zip(members, names, strict=True)
    ]
    merger = ModelMixture.of(backgrounds, word_ids, len(vocabulary), method)
    if shares is None:
        assert dev is not None
        compose = all(member.composes_accents for member in members)
        documents = read_documents(dev, replace(options, compose=compose))
        text, seen = encode(documents, tokenizer, vocabulary)
        check_oov_rate(text, seen, len(vocabulary), documents.name)
        with tensorboard_logger(log_dir) as logger:
            monitor = Monitor(logger, workspace=Workspace(target))
            shares = merger.fit_weights(text.oov_to_unk(len(vocabulary)).to(target), monitor)
            monitor.log_result(lambda: {"system": f"mix of {len(members)}", "mixer": method})
    spellings = {member.spelling for member in members}
    encodings, unknowns = ({getattr(s, key) for s in spellings} for key in ("encoding", "unknown"))
    spelling = Spelling(encodings.pop() if len(encodings) == 1 else "utf-8", max(unknowns))
    model = kind.static(merger.merge(shares), vocabulary, tokenizer, spelling, from_arpa=False)
    return model, to_host(shares).tolist()


def _checked(weights: Sequence[float], n_models: int) -> Tensor:
    shares = torch.tensor(weights, dtype=torch.float64)
    if len(shares) != n_models:
        raise LmadaptError(f"there are {n_models} models, but {len(shares)} weights.")
    if not bool(((shares >= 0) & shares.isfinite()).all() and shares.sum() > 0):
        raise LmadaptError("weights must be finite, not negative, and not all zero.")
    return (shares / shares.sum()).float()


def _common_tokenizer(members: Sequence[TrainedModel]) -> Tokenizer:
    """`whitespace` goes with any other, as that is all that an ARPA file can say."""
    special = [member.tokenizer for member in members if member.tokenizer.name != "whitespace"]
    kinds = {(t.name, None if t.pieces is None else to_host(t.pieces).tobytes()) for t in special}
    if len(kinds) > 1:
        raise LmadaptError("the models split text into different tokens, so they cannot be mixed.")
    return special[0] if special else members[0].tokenizer
