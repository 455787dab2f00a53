"""Each preset inside the CTC search, adapted to a first pass; and stories in place of chapters."""

import lmadapt_torch
from benchmarks.harness import arguments, part, table, texts
from benchmarks.search.speech import DOC_PATTERN, Speech, chapter
from lmadapt_torch.errors import suppress_notices

PRESETS = ["default", "ne-topics", "retrieval-dynamic", "keyword-map", "maxent-topics"]
STEP = 4  # of the books
PRIORS = {"maxent.l1": 0.3, "maxent.l2": 0.2}  # fixed, to be quick


def main() -> None:
    options = arguments(__doc__)
    speech = Speech(options.data)
    test = speech.scores("test")

    def decoded(model: lmadapt_torch.Model, **how: object) -> list[object]:
        result = model.decode(test, labels=speech.labels, references=speech.references, **how)
        return [f"{result.static_wer:.2f}", f"{result.wer:.2f}", result.against_static]

    header = ["static", "first pass", "against static"]
    with suppress_notices():
        model = speech.model(options.device)
        documents = {
            "stories": {},
            "one": {"doc_pattern": ""},
        }
        table(
            ["documents", *header],
            ([name, *decoded(model, **how)] for name, how in documents.items()),
        )
        corpus = texts(part(options.data, "books", "train"))[::STEP]
        corpus += texts(speech.folder / "related.jsonl.xz")
        spoken = {}
        for key in speech.scores("dev"):
            spoken.setdefault(chapter(key), []).append(speech.references[key])
        dev = ["\n".join(lines) for lines in spoken.values()]
        rows = []
        for name in PRESETS:
            settings = {"mixer.protocols": ["given"]} | (PRIORS if name == "maxent-topics" else {})
            model = lmadapt_torch.train(
                corpus, dev=dev, config=name, set=settings, device=options.device
            )
            rows.append([f"`{name}`", *decoded(model, doc_pattern=DOC_PATTERN)])
        table(["preset", *header], rows)


if __name__ == "__main__":
    main()
