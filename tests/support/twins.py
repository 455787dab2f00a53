"""Slow, obvious versions of the n-gram algorithms, in dicts and loops."""

from collections import Counter, defaultdict

from lmadapt_torch.text import END, START


def count(sentences, order):
    counts = Counter()
    for sentence in sentences:
        padded = [START, *sentence, END]
        for end in range(1, len(padded)):
            for start in range(max(0, end - order + 1), end + 1):
                counts[tuple(padded[start : end + 1])] += 1
    return counts


def discounts_of(counts):
    having = Counter(counts)
    if not (having[1] and having[2] and having[3]):
        return [0, 0.5, 1, 1.5]
    ratio = having[1] / (having[1] + 2 * having[2])
    found = [k - (k + 1) * ratio * having[k + 1] / having[k] for k in (1, 2, 3)]
    return [0, *found] if min(found) > 0 else [0, 0.5, 1, 1.5]


def kneser_ney(sentences, order, n_words):
    """p(word, history), by the recursion of Chen and Goodman."""
    raw = count(sentences, order)
    left_neighbours = Counter(ngram[1:] for ngram in raw)
    followers = defaultdict(dict)
    for ngram, times in raw.items():
        is_raw = len(ngram) == order or ngram[0] == START
        followers[ngram[:-1]][ngram[-1]] = times if is_raw else left_neighbours[ngram]
    discounts = [
        discounts_of(c for h, row in followers.items() if len(h) == length for c in row.values())
        for length in range(order)
    ]

    def prob(word, history):
        history = tuple(history[max(0, len(history) - order + 1) :])
        lower = prob(word, history[1:]) if history else 1 / (n_words - 1)
        row = followers.get(history)
        if not row:
            return lower
        discount = discounts[len(history)]
        freed = sum(discount[min(c, 3)] for c in row.values())
        seen = row.get(word, 0)
        return (seen - discount[min(seen, 3)] + freed * lower) / sum(row.values())

    return prob


def tokens_with_histories(sentences):
    for sentence in sentences:
        padded = [START, *sentence, END]
        for end in range(1, len(padded)):
            yield padded[end], tuple(padded[:end])


class DictArpa:
    """An ARPA file as a dict from n-gram to (log10 probability, log10 back-off)."""

    def __init__(self, data):
        self.entries, self.order, inside = {}, 0, False
        for line in data.rsplit(b"\\data\\", 1)[1].splitlines():
            fields = line.split()
            if fields and fields[0].startswith(b"\\") and fields[0].endswith(b"-grams:"):
                self.order, inside = int(fields[0][1:].split(b"-")[0]), True
            elif fields == [b"\\end\\"]:
                inside = False
            elif fields and inside:
                words, backoff = fields[1 : self.order + 1], fields[self.order + 1 :] or [0]
                self.entries[tuple(words)] = float(fields[0]), float(backoff[0])
        self.words = [ngram[0] for ngram in self.entries if len(ngram) == 1]

    def log10(self, word, history):
        history = tuple(history[max(0, len(history) - self.order + 1) :])
        if (*history, word) in self.entries:
            return self.entries[(*history, word)][0]
        return self.entries.get(history, (0, 0))[1] + self.log10(word, history[1:])

    def score(self, sentence):
        words = [w if (w,) in self.entries else b"<unk>" for w in sentence.split()]
        padded = [b"<s>", *words, b"</s>"]
        return sum(self.log10(padded[end], padded[:end]) for end in range(1, len(padded)))

    def worst_sum(self):
        """The largest distance from 1 of any context's total."""
        contexts = {ngram[:-1] for ngram in self.entries}
        contexts |= {n for n in self.entries if len(n) < self.order and n[-1] != b"</s>"}
        words = [word for word in self.words if word != b"<s>"]
        return max(abs(sum(10 ** self.log10(w, h) for w in words) - 1) for h in contexts)
