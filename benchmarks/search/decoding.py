"""Adaptation inside the search: decode with pyctcdecode, export an adapted ARPA file, decode again.

The speech is synthetic, and needs the `speech` extra. Decoder weights are tuned on dev for each.
"""

import logging
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from pyctcdecode import Alphabet, BeamSearchDecoderCTC, LanguageModel

import lmadapt_torch
from benchmarks.harness import arguments, part, quiet_kenlm, say, table
from benchmarks.search.synthetic_speech import Article, acoustic_scores, articles, labels
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.nbest import ErrorRate

Weights = tuple[float, float]  # of the language model, and of each word
Texts = dict[str, str]  # by the sentence that was spoken
Job = tuple[str | None, list[str]]  # a text to adapt to, and the sentences to decode with it

ACOUSTICS = Path(".cache/acoustics")
GRID: list[Weights] = list(product((0.4, 0.6, 0.9, 1.3, 1.8), (0.0, 1.5, 3.0)))
BEAM = 32
UNKNOWN_OFFSET = -10.0  # pyctcdecode's own default


@dataclass(frozen=True)
class Recogniser:
    model: lmadapt_torch.Model
    device: str

    def decoder(self, adapt_to: str | None) -> BeamSearchDecoderCTC:
        """The recipe: an adapted model is an ordinary ARPA file, with more words."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.arpa"
            self.model.export(path, adapt_to=None if adapt_to is None else [adapt_to])
            loaded = quiet_kenlm(path)
        words = {*self.model.vocabulary, *(adapt_to or "").split()}
        language = LanguageModel(loaded, words, unk_score_offset=UNKNOWN_OFFSET)
        return BeamSearchDecoderCTC(Alphabet.build_alphabet(labels()), language)

    def decode(self, jobs: Iterator[Job], grid: list[Weights]) -> dict[Weights, Texts]:
        outputs: dict[Weights, Texts] = {weights: {} for weights in grid}
        for adapt_to, sentences in jobs:
            decoder = self.decoder(adapt_to)
            for sentence, weights in product(sentences, grid):
                scores = acoustic_scores(sentence, ACOUSTICS, self.device)
                decoder.reset_params(alpha=weights[0], beta=weights[1])
                outputs[weights][sentence] = decoder.decode(scores, beam_width=BEAM)
            decoder.cleanup()
        return outputs


def static(speech: list[Article], first_pass: Texts) -> Iterator[Job]:
    yield None, [sentence for article in speech for sentence in article.sentences]


def with_notes(speech: list[Article], first_pass: Texts) -> Iterator[Job]:
    yield from speech


def with_first_pass(speech: list[Article], first_pass: Texts) -> Iterator[Job]:
    """Odd sentences adapt to even ones, and the reverse, so none confirms its own errors."""
    for article, parity in product(speech, (0, 1)):
        heard = "\n".join(map(first_pass.get, article.sentences[1 - parity :: 2]))
        yield heard, article.sentences[parity::2]


SYSTEMS = {
    "static": static,
    "adapted to the notes": with_notes,
    "adapted to the first pass": with_first_pass,
}


def rate(texts: Texts) -> ErrorRate:
    spoken = sorted(texts)
    return lmadapt_torch.wer(dict(zip(spoken, spoken, strict=True)), texts, device="cpu")


def missed(jobs: Iterator[Job], known: set[str], *outputs: Texts) -> str:
    """How many each output misses, of the spoken words that only the evidence holds."""
    total, misses = 0, [0] * len(outputs)
    for adapt_to, sentences in jobs:
        new = set((adapt_to or "").split()) - known
        for sentence in sentences:
            said = Counter(word for word in sentence.split() if word in new)
            total += said.total()
            for number, texts in enumerate(outputs):
                misses[number] += (said - Counter(texts[sentence].split())).total()
    return f"{' to '.join(map(str, misses))} of {total}" if total else ""


def rows(recogniser: Recogniser, dev: list[Article], test: list[Article]) -> Iterator[list[object]]:
    first_dev: Texts = {}
    first_test: Texts = {}
    for name, jobs in SYSTEMS.items():
        tried = recogniser.decode(jobs(dev, first_dev), GRID)
        best = min(GRID, key=lambda weights: rate(tried[weights]).errors)
        texts = recogniser.decode(jobs(test, first_test), [best])[best]
        first_dev, first_test = first_dev or tried[best], first_test or texts
        before, after = rate(first_test), rate(texts)
        change = f"{after.errors / before.errors - 1:+.1%}", after.against(before)
        new_words = missed(
            jobs(test, first_test), set(recogniser.model.vocabulary), first_test, texts
        )
        yield [name, best, f"{after.wer:.2f}", *(("", "") if jobs is static else change), new_words]


def main() -> None:
    options = arguments(__doc__)
    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    train, held_out = (part(options.data, "wikitext2", name) for name in ("train", "dev"))
    model = lmadapt_torch.train(
        train, dev=held_out, set={"mixer.protocols": ["given"]}, device=options.device
    )
    dev, test = articles(options.data, "dev"), articles(options.data, "test")
    for name, speech in (("dev", dev), ("test", test)):
        words = sum(len(sentence.split()) for article in speech for sentence in article.sentences)
        say(f"The {name} set has {words:,} words, from {len(speech)} articles.")
    header = ["", "alpha, beta", "WER", "errors", "against static", "new words missed"]
    with suppress_notices():
        table(header, rows(Recogniser(model, options.device), dev, test))


if __name__ == "__main__":
    main()
