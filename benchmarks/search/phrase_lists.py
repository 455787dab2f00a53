"""B-WER and U-WER (Le and others 2021) with each utterance's list, for CTC and for Whisper."""

import random
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import torch

import lmadapt_torch
from benchmarks.harness import arguments, table
from benchmarks.search.speech import Speech, Texts
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.files.strings import split_words, string_array
from lmadapt_torch.tasks.wer import whisper_normalised
from lmadapt_torch.transcript.scoring.breakdown import TermErrors, Tokens, term_errors

HEADER = ["WER", "B-WER", "U-WER", "B-WER against no list"]
DISTRACTORS = 2000
HUGE_LIST = 100_000
STRENGTHS = (0.5, 1, 3, 1000)
WHISPER_STEP = 12  # every twelfth utterance that has audio


def word_pool(lists: Texts) -> list[str]:
    return sorted({word for text in lists.values() for word in text.split()})


def lengthened(lists: Texts, pool: list[str], size: int) -> Texts:
    """Each list has about 100 distractors, and is filled up to this many from the others'."""
    draw = random.Random(0)
    return {
        key: "\n".join(sorted({*text.split(), *draw.sample(pool, size - 100)}))
        for key, text in lists.items()
    }


def errors_apart(
    references: Texts, texts: Texts, lists: Texts, normalised: Callable[[pa.Array], pa.Array]
) -> TermErrors:
    distinct = word_pool({key: lists[key] for key in texts})
    # Whisper's normaliser makes "king is" of KING'S, and only the first word of that is rare.
    firsts = (each.partition(" ")[0] for each in normalised(string_array(distinct)).to_pylist())
    as_normalised = dict(zip(distinct, firsts, strict=True))
    terms = [set(map(as_normalised.get, lists[key].split())) for key in texts]
    sides = []
    masks = []
    for side in (references, texts):
        tokens = Tokens(*split_words(normalised(string_array(side[key] for key in texts))))
        owners = np.arange(len(texts)).repeat(np.diff(tokens.offsets))
        pairs = zip(tokens.values.to_pylist(), owners, strict=True)
        sides.append(tokens)
        masks.append(np.array([word in terms[owner] for word, owner in pairs]))
    return term_errors(*sides, tuple(masks), torch.device("cpu"))


def cells(found: TermErrors, baseline: TermErrors) -> list[str]:
    wer = 100 * (found.errors + found.other_errors) / (found.length + found.other_length)
    change = "" if found is baseline else f"{found.wer / baseline.wer - 1:+.0%}"
    return [f"{wer:.2f}", f"{found.wer:.2f}", f"{found.other_wer:.2f}", change]


def ctc_rows(speech: Speech, device: str) -> Iterator[list[str]]:
    model = speech.model(device)
    scores = speech.scores("test")
    lists = {key: text for key, text in speech.by_id("phrases").items() if key in scores}
    pool = word_pool(speech.by_id("phrases"))

    def measured(given: Texts, **options: object) -> TermErrors:
        texts = model.decode(scores, labels=speech.labels, **options).best
        return errors_apart(speech.references, texts, given, lambda texts: texts)

    static = measured(lists, protocol="static")
    yield ["no list", *cells(static, static)]
    for strength in STRENGTHS:
        found = measured(lists, doc_notes=lists, notes_strength=strength)
        yield [
            "100 distractors" + f", strength {strength}" * (strength != 1),
            *cells(found, static),
        ]
    said = {key: set(speech.references[key].split()) for key in lists}
    wrong = {key: "\n".join(sorted(set(text.split()) - said[key])) for key, text in lists.items()}
    yield ["the distractors alone", *cells(measured(lists, doc_notes=wrong), static)]
    longer = lengthened(lists, pool, DISTRACTORS)
    yield [f"{DISTRACTORS:,} distractors", *cells(measured(longer, doc_notes=longer), static)]
    spoken = set().union(*said.values())
    unspoken = random.Random(0).sample(sorted(set(pool) - spoken), HUGE_LIST)
    found = measured(lists, adapt_to=["\n".join(unspoken)])
    yield [f"one list of {HUGE_LIST:,} words, none of them spoken", *cells(found, static)]


def whisper_rows(speech: Speech, device: str) -> Iterator[list[str]]:
    transcriber = lmadapt_torch.Transcriber(language="en", device=device)
    paths = sorted((speech.folder / "audio/test").rglob("*.opus"))[::WHISPER_STEP]
    files = {path.stem: path for path in paths}
    every = speech.by_id("phrases")
    lists = {key: every[key] for key in files}
    longer = lengthened(lists, word_pool(every), DISTRACTORS)
    alone = None
    for name, given in {"100": lists, f"{DISTRACTORS:,}": longer}.items():
        found = transcriber.transcribe(files, doc_notes=given)
        if alone is None:
            alone = errors_apart(speech.references, found.first_pass, lists, whisper_normalised)
            yield [f"no list ({alone.length} rare words)", *cells(alone, alone)]
        errors = errors_apart(speech.references, found.best, given, whisper_normalised)
        yield [f"{name} distractors", *cells(errors, alone)]


def main() -> None:
    options = arguments(__doc__)
    speech = Speech(options.data)
    with suppress_notices():
        table(["`decode`", *HEADER], ctc_rows(speech, options.device))
        table(["`transcribe`, whisper-small", *HEADER], whisper_rows(speech, options.device))


if __name__ == "__main__":
    main()
