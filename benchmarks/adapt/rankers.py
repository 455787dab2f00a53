"""Choi and Oh's ranker against BM25: causal test perplexity, by the order of its queries."""

import lmadapt_torch
from benchmarks.harness import arguments, change, corpora, part, table

CORPORA = ["reuters", "switchboard"]
RANKERS = {"BM25": {"ranker": "bm25"}} | {
    f"KL, {n}-gram queries": {"query_order": n} for n in (1, 2, 3)
}


def main() -> None:
    options = arguments(__doc__)
    rows = {name: [name] for name in RANKERS}
    names = corpora(options.data, *CORPORA)
    for corpus in names:
        train, dev, test = (part(options.data, corpus, name) for name in ("train", "dev", "test"))
        gains = []
        for name, ranker in RANKERS.items():
            settings = {"retrieval": ranker, "mixer.protocols": ["causal"]}
            result = lmadapt_torch.train(
                train, dev=dev, config="retrieval-dynamic", set=settings, device=options.device
            ).eval(test)
            gains.append(1 - result.perplexity / result.static_perplexity)
            rows[name] += [change(result), f"{gains[-1] / gains[0]:.2f}"]
    header = [cell for corpus in names for cell in (corpus, "share of BM25's gain")]
    table(["`retrieval-dynamic`, ranked by", *header], rows.values())


if __name__ == "__main__":
    main()
