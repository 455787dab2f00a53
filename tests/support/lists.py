"""Made-up N-best lists, and slow twins of what is done with them."""

import json
import random
from functools import cache

import torch
from hypothesis import strategies as st

from lmadapt_torch.nbest import Hypotheses
from lmadapt_torch.text import END
from tests.support.texts import corpus_of, topical_documents

short_texts = st.lists(st.integers(3, 6), max_size=7)
drawn_lists = st.lists(st.lists(short_texts, min_size=1, max_size=12), min_size=1, max_size=4)


def hypotheses_of(lists, scores=None, documents=None):
    """From lists of hypotheses of ids; by default, all in one document."""
    text = corpus_of([[words] for hypotheses in lists for words in hypotheses])
    scores = torch.zeros(text.n_documents) if scores is None else torch.as_tensor(scores).float()
    offsets = torch.tensor([0, *map(len, lists)]).cumsum(0)
    return Hypotheses(text, offsets, torch.tensor(documents or [0, len(lists)]), {"score": scores})


def noisy_lists(n_documents, seed, size=5):
    """Records for topical documents. Words are misheard as those of any topic or document."""
    draw, texts = random.Random(seed), topical_documents(n_documents, seed)
    heard, records = " ".join(texts).split(), []
    for doc, text in enumerate(texts):
        for number, ref in enumerate(text.split("\n")):
            hyps = []
            for _ in range(size):
                words = [draw.choice(heard) if draw.random() < 0.2 else w for w in ref.split()]
                errors = edit_distance(tuple(ref.split()), tuple(words))
                hyps.append({"text": " ".join(words), "score": round(draw.gauss(-errors, 2), 3)})
            hyps.sort(key=lambda hyp: -hyp["score"])
            records.append({"id": f"d{doc}-{number}", "doc": f"d{doc}", "ref": ref, "hyps": hyps})
    return records


def write_records(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


@cache
def cost(reference, hypothesis):
    """The fewest errors, and with those the fewest substitutions."""
    if not reference or not hypothesis:
        return len(reference) + len(hypothesis), 0
    return min(value for value, _ in _steps(reference, hypothesis))


def edit_distance(reference, hypothesis):
    return cost(reference, hypothesis)[0]


def _steps(reference, hypothesis):
    wrong = int(reference[-1] != hypothesis[-1])
    for down, across, added in ((1, 0, (1, 0)), (0, 1, (1, 0)), (1, 1, (wrong, wrong))):
        before = cost(reference[: len(reference) - down], hypothesis[: len(hypothesis) - across])
        yield (before[0] + added[0], before[1] + added[1]), (down, across)


def alignment(reference, hypothesis):
    """For each word of the hypothesis: the reference words before it, and whether it is paired."""
    reference, hypothesis, marks = tuple(reference), tuple(hypothesis), []
    while hypothesis:
        down, across = 0, 1
        if reference:
            down, across = min(_steps(reference, hypothesis), key=lambda step: step[0])[1]
        reference = reference[: len(reference) - down]
        if across:
            marks.append((len(reference), bool(down)))
            hypothesis = hypothesis[:-1]
    return marks[::-1]


def slots(hypotheses):
    """For each hypothesis, its words by their slots. Slots sort from left to right."""
    networks = []
    for words in hypotheses:
        filled = {}
        for word, (before, paired) in zip(words, alignment(hypotheses[0], words), strict=True):
            earlier = sum(slot[0] == before for slot in filled)
            filled[before, paired, 0 if paired else earlier] = word
        networks.append(filled)
    return networks


def confused_lists(count, seed, letters="abc"):
    """A first pass that favours the wrong twin of each word: a1 for a0, and so on."""
    draw, records = random.Random(seed), []
    for number in range(count):
        said, hyps = draw.choices(letters, k=draw.randint(1, 6)), []
        for _ in range(draw.randint(1, 6)):
            slips = [draw.random() < 0.3 for _ in said]
            text = " ".join(f"{letter}{slip:d}" for letter, slip in zip(said, slips, strict=True))
            hyps.append({"text": text, "score": draw.gauss(sum(slips), 1)})
        records.append(
            {"id": str(number), "ref": " ".join(f"{letter}0" for letter in said), "hyps": hyps}
        )
    return records


seeds = st.integers(0, 99)


def random_values(size, seed):
    return torch.rand(size, generator=torch.Generator().manual_seed(seed))


def with_ends(hypotheses):
    return [[*words, END] for words in hypotheses]
