"""What adaptation costs on reuters, beside static scoring by the same model."""

import tempfile
from functools import partial

import lmadapt_torch
from benchmarks.harness import LMADAPT, arguments, at_most, part, run, side_by_side, table, texts
from lmadapt_torch import Model

CONTEXTS = ["the company said it"] * 32


def timed(model: Model, documents: list[str], protocol: str = "causal") -> None:
    model.score(documents, protocol=protocol).cpu()


def main() -> None:
    options = arguments(__doc__)
    train, dev, test = (part(options.data, "reuters", name) for name in ("train", "dev", "test"))
    with tempfile.TemporaryDirectory() as folder:
        usage = run(
            *LMADAPT, "train", train, "--dev", dev, "-o", folder, "--device", options.device
        )
        model, documents = lmadapt_torch.load(folder, device=options.device), texts(test)
        score = partial(timed, model)
        static, causal = side_by_side(
            partial(score, documents, "static"), partial(score, documents)
        )

        short, sentence = "\n".join(documents[:80]), documents[0].split("\n")[1]
        long = "\n".join(documents)[: 10 * len(short)]
        once, tenfold = side_by_side(partial(score, [short]), partial(score, [long]), rounds=3)

        early, late = model.stream([documents[0]]), model.stream([short])
        first, later, adapted, plain = side_by_side(
            lambda: early.copy().feed(sentence).cpu(),
            lambda: late.copy().feed(sentence).cpu(),
            lambda: late.next_log_probs(CONTEXTS).cpu(),
            lambda: model.next_log_probs(CONTEXTS, protocol="static").cpu(),
        )
    words, each = len(short.split()), 1000 / len(CONTEXTS)
    rows = [
        ["train `default`", f"{usage.seconds:.0f} s", ""],
        [
            "score the test text, causal",
            f"{causal:.2f} s",
            f"{at_most(causal / static, 30)} of static",
        ],
        [
            f"one document, 10x {words:,} words",
            f"{tenfold:.2f} s",
            f"{tenfold / once:.1f}x the shorter",
        ],
        [
            f"`feed` a sentence after {words:,} words",
            f"{later * 1000:.0f} ms",
            f"{later / first:.1f}x early on",
        ],
        ["`next_log_probs`, a context, static", f"{plain * each:.1f} ms", ""],
        ["the same, adapted", f"{adapted * each:.0f} ms", f"{adapted / plain:.0f}x static"],
    ]
    table(["on reuters", "time", "ratio"], rows)


if __name__ == "__main__":
    main()
