"""Scoring reuters under a mixture of 50 topic models, against as many KenLM models."""

import tempfile
from pathlib import Path

import pyarrow as pa

import lmadapt_torch
from benchmarks.harness import (
    SPEED,
    against,
    arguments,
    installed,
    part,
    quiet_kenlm,
    side_by_side,
    table,
    texts,
)
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.text import encode
from lmadapt_torch.topics.fitting import fit_topics


def speed_rows(data: Path, device: str) -> list[list[str]]:
    """KenLM only sums each sentence under each model. It infers no topics and mixes nothing."""
    train, dev, test = (texts(part(data, "reuters", name)) for name in ("train", "dev", "test"))
    model = lmadapt_torch.train(
        train, dev=dev, config="static", set={"adapters": "mixture"}, device=device
    )
    corpus = encode(read_documents(train), model.tokenizer, model.vocabulary)[0]
    unlabelled = corpus.offsets[1:] * 0 - 1
    names = pa.repeat(pa.scalar("", pa.large_string()), len(unlabelled))
    members = fit_topics(
        corpus.as_shards(), len(model.vocabulary), names, unlabelled, model.config.topics, 0
    )[1]
    peers = []
    sentences = "\n".join(test).splitlines()
    with tempfile.TemporaryDirectory() as folder, suppress_notices():
        path = Path(folder) / "topic.arpa"
        for topic in members.columns.unique():
            of_topic = [train[number] for number in members.rows[members.columns == topic]]
            lmadapt_torch.train(of_topic, config="static", device="cpu").export(path)
            peers.append(quiet_kenlm(path))
    *ours, theirs = side_by_side(
        lambda: model.score(test, protocol="self").cpu(),
        lambda: model.score(test, protocol="causal").cpu(),
        lambda: [list(map(peer.score, sentences)) for peer in peers],
    )
    return [
        against(
            f"topic mixture: score, `{protocol}`",
            seconds,
            f"{len(peers)} `kenlm` models",
            theirs,
        )
        for protocol, seconds in zip(("self", "causal"), ours, strict=True)
    ]


def main() -> None:
    options = arguments(__doc__)
    if installed("kenlm"):
        table(SPEED, speed_rows(options.data, options.device))


if __name__ == "__main__":
    main()
