"""Whisper's searches, with retries for a clip whose text loops, is cut off or skips speech."""

from collections.abc import Sequence
from typing import Protocol

from lmadapt_torch.errors import notice
from lmadapt_torch.progress import clock_time
from lmadapt_torch.recognisers.audio.clips import Clip
from lmadapt_torch.recognisers.protocol import (
    NOTHING_SAID,
    EncoderOutput,
    Fusion,
    Recognised,
    SearchOptions,
)
from lmadapt_torch.recognisers.whisper.attempts import Attempt
from lmadapt_torch.recognisers.whisper.beam_search import LogitFilter, forbid_loops, shallow_fusion
from lmadapt_torch.recognisers.whisper.special_tokens import SpecialTokens
from lmadapt_torch.tensors import slices
from lmadapt_torch.transcript import Hypothesis, join_texts

_SHORTEST_SPLIT = 1 / 5  # of the window: a shorter clip is not halved again


class Searcher(Protocol):
    max_seconds: float
    specials: SpecialTokens

    def encode(self, clips: Sequence[Clip]) -> list[EncoderOutput]: ...

    def search(
        self,
        outputs: Sequence[EncoderOutput],
        options: SearchOptions,
        filter_sets: Sequence[Sequence[LogitFilter]],
    ) -> list[list[Attempt]]: ...


def with_retries(
    whisper: Searcher,
    outputs: Sequence[EncoderOutput],
    options: SearchOptions,
    fusions: Sequence[Fusion | None],
) -> list[list[Recognised]]:
    """For each clip, a result under each of the fusions. The first decides what is tried again.

    A loop under fusion gives way to Whisper's own text. Any other faulty clip is decoded as two
    halves, and a loop in one that is too short for that is forbidden token by token.
    """
    end = whisper.specials.end
    filter_sets = [[] if fusion is None else [shallow_fusion(fusion, end)] for fusion in fusions]
    attempts = whisper.search(outputs, options, filter_sets)
    results = [[(own[0] if each.runs_on else each).recognised for each in own] for own in attempts]
    to_unbias = []
    to_halve = []
    to_constrain = []
    for row, (attempt, *_) in enumerate(attempts):
        can_halve = attempt.clip.seconds >= _SHORTEST_SPLIT * whisper.max_seconds
        if attempt.is_loop and fusions[0] is not None:
            to_unbias.append(row)
        elif can_halve and (attempt.runs_on or attempt.skips_speech):
            to_halve.append(row)
        elif attempt.runs_on:
            to_constrain.append(row)

    if to_unbias:
        retried = with_retries(whisper, [outputs[row] for row in to_unbias], options, [None])
        for row, (result,) in zip(to_unbias, retried, strict=True):
            results[row] = [result] * len(fusions)
    if to_constrain:
        looping = [outputs[row] for row in to_constrain]
        constrained = whisper.search(looping, options, [[forbid_loops]])
        for row, (attempt,) in zip(to_constrain, constrained, strict=True):
            result = _given_up(attempt.clip) if attempt.is_loop else attempt.recognised
            results[row] = [result] * len(fusions)
    for part in slices(len(to_halve), max(1, len(outputs) // 2)):  # no batch grows
        rows = to_halve[part]
        halves = [whisper.encode([half])[0] for row in rows for half in outputs[row].clip.halves()]
        doubled = [fusion and fusion.of_clips(sorted([*rows, *rows])) for fusion in fusions]
        retried = with_retries(whisper, halves, options, doubled)
        for row, firsts, seconds in zip(rows, retried[::2], retried[1::2], strict=True):
            joined = list(map(_joined, firsts, seconds))
            if attempts[row][0].is_mended_by(joined[0]):
                results[row] = joined
    return results


def _given_up(clip: Clip) -> Recognised:
    span = f"{clock_time(clip.start)} to {clock_time(clip.end)}"
    notice(f"from {span} of a recording, Whisper only repeats itself, so that part has no words.")
    return NOTHING_SAID


def _joined(first: Recognised, second: Recognised) -> Recognised:
    if not (first.text and second.text):
        return first if first.text else second
    score = first.hypotheses[0].scores["score"] + second.hypotheses[0].scores["score"]
    hypothesis = Hypothesis(join_texts([first.text, second.text]), {"score": score})
    return Recognised((hypothesis,), first.words + second.words)
