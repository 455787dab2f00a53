"""The jobs of the quick benchmarks, for lmadapt and for its peers.

A job's function sets it up, and returns the work to be timed. The work returns a function that
measures its result, which is not timed.
"""

import logging
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch

import lmadapt_torch
from benchmarks.harness import quiet_kenlm, run
from benchmarks.quick.inputs import LABELS, Inputs
from benchmarks.topics import lda as lda_peers
from lmadapt_torch.tensors import Device
from lmadapt_torch.topics import LDA
from lmadapt_torch.topics.quality import held_out_perplexity

Figure = Callable[[], float]
Work = Callable[[], Figure]
# Devices sum floats in different orders. That moves the last digits of a closed form, and sends an
# iterative learner along a slightly different path, as another seed would.
CLOSED_FORM = 1e-3
ITERATIVE = 0.03
_PERPLEXITY = "perplexity"
_WER = "WER"


class Peer(NamedTuple):
    name: str
    needs: tuple[str, ...]  # programs or modules
    set_up: Callable[[Inputs], Work]


class Job(NamedTuple):
    name: str
    measure: str
    tolerance: float  # between devices, as a share of the figure
    set_up: Callable[[Inputs, Device], Work]
    peer: Peer | None = None


def estimation(inputs: Inputs, device: Device) -> Work:
    text = inputs.train_file
    arpa = inputs.folder / "estimated.arpa"

    def work() -> Figure:
        model = lmadapt_torch.train(text, config="static", order=5, device=device)
        model.export(arpa)
        return lambda: model.eval(inputs.test).perplexity

    return work


def lmplz(inputs: Inputs) -> Work:
    text = inputs.train_file
    arpa = inputs.folder / "lmplz.arpa"

    def work() -> Figure:
        run("lmplz", "-o", 5, "-S", "500M", "-T", inputs.folder, "--text", text, "--arpa", arpa)
        return lambda: lmadapt_torch.load(arpa, device="cpu").eval(inputs.test).perplexity

    return work


def scoring(inputs: Inputs, device: Device) -> Work:
    model = lmadapt_torch.load(inputs.arpa, device=device)

    def work() -> Figure:
        log_probs = model.score(inputs.documents).cpu()
        return lambda: -float(log_probs.double().mean())

    return work


def kenlm(inputs: Inputs) -> Work:
    model = quiet_kenlm(inputs.arpa)
    sentences = "\n".join(inputs.documents).splitlines()

    def work() -> Figure:
        total = sum(map(model.score, sentences))
        return lambda: -total * math.log(10) / len(sentences)

    return work


def lda(n_topics: int, inputs: Inputs, device: Device) -> Work:
    counts, halves = inputs.word_counts
    counts = counts.to(device)

    def work() -> Figure:
        learned = LDA(n_topics).fit(counts)
        alpha = learned.topic_prior.cpu()
        return lambda: held_out_perplexity(learned.topic_word.cpu(), *halves, alpha)

    return work


def tomotopy(inputs: Inputs) -> Work:
    counts, halves = inputs.word_counts
    fit = lda_peers.tomotopy(counts)
    return lambda: partial(held_out_perplexity, fit(), *halves, lda_peers.ALPHA)


def training(config: str, settings: dict[str, Any], inputs: Inputs, device: Device) -> Work:
    settings = settings | {"mixer.protocols": ["causal"]}
    train = inputs.train
    dev = inputs.dev

    def work() -> Figure:
        model = lmadapt_torch.train(train, dev=dev, config=config, set=settings, device=device)
        return lambda: model.eval(inputs.test).perplexity

    return work


def adapted_scoring(inputs: Inputs, device: Device) -> Work:
    model = lmadapt_torch.load(inputs.default_model, device=device)

    def work() -> Figure:
        result = model.eval(inputs.test)
        return lambda: result.perplexity

    return work


def reranking(method: str, inputs: Inputs, device: Device) -> Work:
    train, dev, test = map(lmadapt_torch.read_nbest, inputs.lists.values())

    def work() -> Figure:
        reranker = lmadapt_torch.train_reranker(train, dev=dev, method=method, device=device)
        return lambda: reranker.apply(test).error

    return work


def decoding(inputs: Inputs, device: Device) -> Work:
    model = lmadapt_torch.load(inputs.arpa, device=device)
    scores = inputs.ctc_scores
    return lambda: partial(
        _wer, inputs, model.decode(scores, labels=LABELS, protocol="static").best
    )


def pyctcdecode(inputs: Inputs) -> Work:
    from pyctcdecode import build_ctcdecoder

    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    decoder = build_ctcdecoder(LABELS, str(inputs.arpa))
    scores = inputs.ctc_scores
    return lambda: partial(_wer, inputs, {key: decoder.decode(scores[key]) for key in scores})


def _wer(inputs: Inputs, texts: dict[str, str]) -> float:
    return lmadapt_torch.wer(inputs.references, texts, device=torch.device("cpu")).wer


_MAXENT = {"topics.n_topics": 10, "maxent": {"l1": 0.3, "l2": 0.2}}
JOBS = [
    Job(
        "5-gram: text to an ARPA file",
        _PERPLEXITY,
        CLOSED_FORM,
        estimation,
        Peer("`lmplz`", ("lmplz",), lmplz),
    ),
    Job(
        "5-gram: score all the text",
        "nats a sentence",
        CLOSED_FORM,
        scoring,
        Peer("`kenlm` module", ("kenlm",), kenlm),
    ),
    Job(
        "LDA: 50 topics",
        _PERPLEXITY,
        ITERATIVE,
        partial(lda, 50),
        Peer("tomotopy", ("tomotopy",), tomotopy),
    ),
    Job("LDA: 1,000 topics, sparse", _PERPLEXITY, ITERATIVE, partial(lda, 1000)),
    Job(
        "train a mixture of 50 topics",
        _PERPLEXITY,
        ITERATIVE,
        partial(training, "static", {"adapters": "mixture"}),
    ),
    Job("train `default`", _PERPLEXITY, ITERATIVE, partial(training, "default", {})),
    Job("score with `default`, `causal`", _PERPLEXITY, CLOSED_FORM, adapted_scoring),
    Job(
        "train max-ent with 10 topics",
        _PERPLEXITY,
        ITERATIVE,
        partial(training, "maxent-topics", _MAXENT),
    ),
    *(
        Job(f"train a reranker: {method}", _WER, ITERATIVE, partial(reranking, method))
        for method in ("perceptron", "boosting", "msr")
    ),
    Job(
        "decode CTC scores",
        _WER,
        ITERATIVE,
        decoding,
        Peer("pyctcdecode", ("pyctcdecode", "kenlm"), pyctcdecode),
    ),
]
