"""Made-up text for the tests."""

import json
import random

import torch
from hypothesis import strategies as st

from lmadapt_torch.text import END, SPECIAL_TOKENS, Corpus

N_WORDS = 9  # the vocabulary of drawn text, markers included
WORDS = range(len(SPECIAL_TOKENS), N_WORDS)


def sentences_of(words, min_size=1):
    sentence = st.lists(st.sampled_from(words), max_size=7)
    return st.lists(sentence, min_size=min_size, max_size=8)


sentences = sentences_of(WORDS)
documents = st.lists(sentences, min_size=1, max_size=4)


def corpus_of(documents):
    """From documents of sentences of ids."""
    flat = [[word for sentence in document for word in [*sentence, END]] for document in documents]
    words = torch.tensor([word for document in flat for word in document], dtype=torch.int32)
    return Corpus(words, torch.tensor([0, *map(len, flat)]).cumsum(0))


def topical_documents(count, seed, n_topics=3, n_sentences=8):
    """Document n is on topic n % n_topics, and keeps repeating a name of its own."""
    draw = random.Random(seed)

    def document(number):
        topic = [f"{'abcdefgh'[number % n_topics]}{rank}" for rank in range(15)]
        pools = [["the", "of", "and", "to"], topic, [f"name{seed}x{number}"]]

        def word():
            return draw.choice(draw.choices(pools, [4, 6, 1])[0])

        lines = [" ".join(word() for _ in range(draw.randint(3, 9))) for _ in range(n_sentences)]
        return "\n".join(lines)

    return [document(number) for number in range(count)]


def write_tagged(path, texts):
    """JSON Lines of topical documents. Words a0 to a4, b0 to b4 and so on are proper nouns."""

    def tag(word):
        return "DT" if word.isalpha() else "NNP" if word[1:] in ["0", "1", "2", "3", "4"] else "NN"

    records = [{"text": text, "pos": " ".join(map(tag, text.split()))} for text in texts]
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def write_pdf(path, lines):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"pdf.fonttype": 42}):
        figure = Figure()
        for number, line in enumerate(lines):
            figure.text(0, 0.9 - number / 10, line)
        figure.savefig(path)
