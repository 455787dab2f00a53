"""A corpus of your own, in any form that `lmadapt train` reads.

Of every twenty documents, one goes to dev and one to test. Give it a data folder of its own.
"""

import argparse
from itertools import pairwise
from pathlib import Path

from benchmarks.prepare.layout import PreparationError, write_splits
from lmadapt_torch.corpora.sources import Source, read_documents
from lmadapt_torch.text import Tokenizer, Vocabulary, encode

EVERY = 20
FEWEST_DOCUMENTS = 100
LONGEST_PASSAGE = 2000  # tokens


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tokenizer",
        choices=["words", "whitespace", "chars"],
        default="words",
        help="as for lmadapt train; by default words, which is for raw prose",
    )


def prepare(source: Path, data: Path, tokenizer: str) -> None:
    if data.is_dir() and any(path.is_dir() for path in data.iterdir()):
        raise PreparationError(f"{data} holds other folders. Give your corpus a folder of its own.")
    splits = {"train": [], "dev": [], "test": []}
    for number, text in enumerate(tokenised(source, tokenizer)):
        name = {EVERY // 4: "dev", 3 * EVERY // 4: "test"}.get(number % EVERY, "train")
        splits[name].append({"id": str(number), "text": text})
    write_splits(data, splits)


def tokenised(source: Source, tokenizer: str) -> list[str]:
    """Documents with a sentence on each line. If there are few, they are cut into passages."""
    documents = read_documents(source)
    corpus, vocabulary = encode(documents, Tokenizer(tokenizer), Vocabulary.special_tokens())
    if corpus.n_documents < FEWEST_DOCUMENTS:
        corpus = corpus.in_passages(min(LONGEST_PASSAGE, len(corpus) // FEWEST_DOCUMENTS + 1))
    texts = []
    for start, end in pairwise(corpus.offsets.tolist()):
        sentences = " ".join(vocabulary.spell(corpus.words[start:end])).split("</s>")
        texts.append("\n".join(sentence.strip() for sentence in sentences).strip())
    return [text for text in texts if text]
