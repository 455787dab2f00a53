"""Whisper with the notes: as a logits processor, as its prompt, and as a `sequence_bias`."""

import re
import time
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

import lmadapt_torch
from benchmarks.harness import arguments, table
from benchmarks.search.speech import COMMON_WORDS, Speech, Texts, chapter
from lmadapt_torch import Model
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.ngram import Spelling
from lmadapt_torch.recognisers import SearchOptions, load_recogniser
from lmadapt_torch.recognisers.audio.clips import clips_of
from lmadapt_torch.recognisers.audio.sources import list_recordings
from lmadapt_torch.recognisers.whisper.filters import RunningBeams, ShallowFusion
from lmadapt_torch.recognisers.whisper.recogniser import Whisper
from lmadapt_torch.search.word_frequencies import frequency_model
from lmadapt_torch.tensors import slices
from lmadapt_torch.text import Tokenizer

BATCH = 8
BEAM = 4
PROMPT_TOKENS = 120
BIASED_WORDS = 100
BIAS = 2.0
Condition = Callable[[list[str]], dict[str, Any]]  # from a batch's ids to arguments of its search


def conditions(
    whisper: Whisper, speech: Speech, ids: list[str], device: str
) -> dict[str, Condition]:
    from transformers import SequenceBiasLogitsProcessor

    notes = speech.by_id("notes")
    tokenizer = whisper.tokenizer
    books = speech.model(device)
    names = sorted({chapter(key) for key in ids})
    wrong = dict(zip(names, map(notes.get, np.roll(names, len(names) // 2)), strict=True))
    unigrams = frequency_model("en", True, torch.device(device))
    frequencies = Model.static(*unigrams, Tokenizer("whitespace"), Spelling(), from_arpa=False)
    common = set(books.vocabulary[:COMMON_WORDS])

    def ours(model: lmadapt_torch.Model, given: Texts, key_of: Callable[[str], str]) -> Condition:
        processor = model.logits_processor(
            tokenizer, doc_notes={key: given[key] for key in map(key_of, ids)}
        )
        scorer = processor._fusion.scorer

        def of_batch(keys: list[str]) -> dict[str, Any]:
            documents = scorer.documents(list(map(key_of, keys)))
            return {"filter_sets": [[ShallowFusion(scorer, documents, BEAM, whisper.specials.end)]]}

        return of_batch

    @cache
    def keywords(name: str) -> list[str]:
        """Neither peer can take whole notes, so each gets their commonest rare words."""
        counts = Counter(word for word in notes[name].split() if word not in common)
        return [
            word.capitalize()
            if word.lower() not in frequencies.vocabulary
            or frequencies.vocabulary.index(word.lower()) > 20_000
            else word.lower()
            for word, _ in counts.most_common(BIASED_WORDS)
        ]

    def prompted(keys: list[str]) -> dict[str, Any]:
        rows = [
            tokenizer.get_prompt_ids(", ".join(keywords(chapter(key))), "pt")[:PROMPT_TOKENS]
            for key in keys
        ]
        return {"filter_sets": [[]], "prefixes": torch.stack(rows).to(device)}

    @cache
    def bias(name: str) -> Any:
        spelled = (
            tokenizer.encode(f" {word}", add_special_tokens=False) for word in keywords(name)
        )
        return SequenceBiasLogitsProcessor(
            {tuple(ids[: n + 1]): BIAS for ids in spelled for n in range(len(ids))}
        )

    def biased(keys: list[str]) -> dict[str, Any]:
        def by_chapter(beams: RunningBeams, scores: Tensor) -> Tensor:
            running = [keys[clip] for clip in beams.clips.tolist()]
            rows = zip(running, beams.recent.split(BEAM), scores.split(BEAM), strict=True)
            return torch.cat([bias(chapter(key))(*parts) for key, *parts in rows])

        by_chapter.waits = True
        return {"filter_sets": [[by_chapter]]}

    return {
        "Whisper alone": lambda keys: {"filter_sets": [[]]},
        "the notes": ours(frequencies, notes, chapter),
        "the notes, with the books' 4-gram": ours(books, notes, chapter),
        "another chapter's notes": ours(frequencies, wrong, chapter),
        "the phrase lists": ours(frequencies, speech.by_id("phrases"), str),
        "the notes' rare words as a prompt": prompted,
        "the same as a `sequence_bias`": biased,
    }


def runs_on(text: str, reference: str) -> bool:
    """Half as long again as its reference, or with some words three times in a row."""
    repeats = re.search(r"\b((?:\w+\W+){1,6}?)\1\1", f"{text.lower()} ")
    return len(text.split()) > 1.5 * len(reference.split()) + 3 or repeats is not None


def compared(name: str, step: int, speech: Speech, device: str) -> None:
    """On every `step`th utterance that fits Whisper's window."""
    whisper = load_recogniser(name, torch.device(device))
    clips = {}
    for key, recording in list(list_recordings(speech.folder / "audio/test").items())[::step]:
        (clip,) = clips_of(recording.blocks(), 60, vad=False, speech_only=False)
        if clip.seconds <= whisper.max_seconds:
            clips[key] = clip
    ids = sorted(clips, key=lambda key: clips[key].seconds)
    ways = conditions(whisper, speech, ids, device)
    outputs = {way: {} for way in ways}
    seconds = Counter()
    for part in slices(len(ids), BATCH):
        keys = ids[part]
        start = time.perf_counter()
        encoded = whisper.encode([clips[key] for key in keys])
        seconds.update(dict.fromkeys(ways, time.perf_counter() - start))
        for way, condition in ways.items():
            start = time.perf_counter()
            attempts = whisper.search(encoded, SearchOptions("en", BEAM), **condition(keys))
            outputs[way] |= zip(keys, (each.recognised.text for (each,) in attempts), strict=True)
            seconds[way] += time.perf_counter() - start
    references = {key: speech.references[key] for key in outputs["Whisper alone"]}
    alone = lmadapt_torch.wer(references, outputs["Whisper alone"], normalise=True)
    rows = []
    for way, texts in outputs.items():
        rate = lmadapt_torch.wer(references, texts, normalise=True)
        loops = sum(runs_on(text, references[key]) for key, text in texts.items())
        change = (
            [f"{rate.errors / alone.errors - 1:+.1%}", rate.against(alone)] if rows else ["", ""]
        )
        rows.append(
            [
                way,
                f"{rate.wer:.2f}",
                *change,
                loops,
                sum(text.count(",") for text in texts.values()),
                f"{seconds[way] / seconds['Whisper alone']:.2f}x",
            ]
        )
    table(
        [
            f"{name}, {len(references)} utterances",
            "WER",
            "errors",
            "against Whisper alone",
            "run on",
            "commas",
            "time",
        ],
        rows,
    )


def main() -> None:
    options = arguments(__doc__)
    with suppress_notices():
        compared("openai/whisper-tiny", 8, Speech(options.data), options.device)


if __name__ == "__main__":
    main()
