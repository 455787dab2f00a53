"""What rescoring costs: against static scoring, at 10x N, and against jiwer."""

import random

import lmadapt_torch
from benchmarks.harness import SPEED, against, arguments, installed, part, side_by_side, table
from benchmarks.rescore.rescoring import Records, records, transcripts
from lmadapt_torch.errors import suppress_notices


def ten_times(lists: Records) -> Records:
    """Each hypothesis, and nine copies with one word swapped for another of the same text."""
    draw = random.Random(0)

    def varied(text: str) -> str:
        words = text.split() or [""]
        words[draw.randrange(len(words))] = draw.choice(words)
        return " ".join(words)

    def longer(hyps: Records) -> Records:
        copies = [
            {"text": varied(h["text"]), "score": h["score"] - n} for n in range(1, 10) for h in hyps
        ]
        return hyps + copies

    return [record | {"hyps": longer(record["hyps"])} for record in lists]


def main() -> None:
    options = arguments(__doc__)
    dev = records(options.data, "dev")
    test = records(options.data, "test")
    model = lmadapt_torch.train(
        part(options.data, "books", "train"),
        dev=transcripts(dev),
        order=4,
        set={"mixer.protocols": ["given"]},
        device=options.device,
    )
    bare = [{key: record[key] for key in ("id", "doc", "hyps")} for record in test]
    lists, longer = map(lmadapt_torch.read_nbest, (bare, ten_times(bare)))
    texts = lists.texts.to_pylist()
    with suppress_notices():
        static, adapted, tenfold = side_by_side(
            lambda: model.score(texts, protocol="static").cpu(),
            lambda: model.rescore(lists),
            lambda: model.rescore(longer),
            rounds=3,
        )
    rows = [
        [f"score {len(texts):,} hypotheses statically", f"{static:.2f} s", ""],
        ["rescore their lists, adapted", f"{adapted:.2f} s", f"{adapted / static:.1f}x"],
        ["the same with 10x N", f"{tenfold:.2f} s", f"{tenfold / adapted:.1f}x"],
    ]
    table(["job", "time", "against the row above"], rows)
    if not installed("jiwer"):
        return
    import jiwer

    pairs = [(record["ref"], hyp["text"]) for record in test for hyp in record["hyps"]]
    sides = [list(side) for side in zip(*pairs, strict=True)]
    keyed = [dict(enumerate(side)) for side in sides]
    ours, theirs = side_by_side(
        lambda: lmadapt_torch.wer(*keyed, device=options.device).wer,
        lambda: jiwer.process_words(*sides),
        rounds=3,
    )
    table(SPEED, [against(f"count the errors of {len(pairs):,} pairs", ours, "jiwer", theirs)])


if __name__ == "__main__":
    main()
