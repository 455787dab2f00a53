"""The JSON of each recogniser, as its maker's documentation and client library describe it."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from lmadapt_torch.transcript.formats.json_nodes import Node
from lmadapt_torch.transcript.formats.json_speech import JsonFormat, without_items
from lmadapt_torch.transcript.words import Edit


def _deepgram_indices(before: Node, after: Node) -> Iterator[Edit]:
    """Entities, topics and sentiments give the numbers of words, and paragraphs count them."""
    channels = zip(before.at("results", "channels"), after.at("results", "channels"), strict=True)
    for number, (old, new) in enumerate(channels):
        starts = _values(old.at("alternatives", 0, "words"), "start")
        kept = set(_values(new.at("alternatives", 0, "words"), "start"))
        gone = [place for place, start in enumerate(starts) if start not in kept]
        others = [
            each for key, each in after.members["results"].members.items() if key != "channels"
        ]
        scopes = [new.at("alternatives")[0], *(others if number == 0 else ())] if gone else []
        for node in (node for scope in scopes for node in scope.walk()):
            for index in filter(None, map(node.get, ("start_word", "end_word"))):
                yield from _lowered(index, bisect_right(gone, index.number or 0))
            if count := node.get("num_words"):
                first, last = (_values([node], key)[0] for key in ("start", "end"))
                yield from _lowered(count, sum(first <= starts[place] < last for place in gone))


def _aws_indices(before: Node, after: Node) -> Iterator[Edit]:
    """Items are numbered, segments list their numbers, and speakers' segments list their times."""
    old, new = (each.at("results", "items") for each in (before, after))
    if len(old) == len(new):
        return
    gone = sorted(set(_values(old, "id")) - set(_values(new, "id")))
    in_channels = (
        item
        for each in after.at("results", "channel_labels", "channels")
        for item in each.at("items")
    )
    for number in filter(None, (item.get("id") for item in (*new, *in_channels))):
        yield from _lowered(number, bisect_right(gone, number.number or 0))
    for segment in after.at("results", "audio_segments"):
        numbers = segment.at("items")
        for place, number in enumerate(numbers):
            n_gone = bisect_right(gone, number.number or 0)
            if gone[n_gone - 1 : n_gone] == [number.number]:
                yield _without_item(numbers, place)
            else:
                yield from _lowered(number, n_gone)
    ends = dict(
        zip(_values(new, "start_time"), (item.get("end_time") for item in new), strict=True)
    )
    old_starts = set(_values(old, "start_time"))
    for segment in after.at("results", "speaker_labels", "segments"):
        items = segment.at("items")
        for place, start in enumerate(_values(items, "start_time")):
            if start in old_starts and start not in ends:
                yield _without_item(items, place)
            elif (end := ends.get(start)) and (own := items[place].get("end_time")):
                yield Edit(own.start, own.end, end.written)


def _values(nodes: Sequence[Node], key: str) -> list[float]:
    """Returns the number that each has under the key; or -1."""
    found = (node.get(key) for node in nodes)
    return [-1 if each is None or each.number is None else each.number for each in found]


def _lowered(number: Node, by: int) -> list[Edit]:
    return [Edit(number.start, number.end, str(int(number.number or 0) - by))] if by else []


def _without_item(items: list[Node], place: int) -> Edit:
    """A word that has joined the one before it goes with the comma between them."""
    return without_items(items[: place + 1] if place else items, place, place)


# In the order in which their signatures are tried.
JSON_FORMATS = {
    "aws": JsonFormat(
        signature=rb'"transcripts"\s*:\s*\[\s*\{\s*"transcript"',
        tracks=(("results", "transcripts"),),
        expected='the JSON of Amazon Transcribe: "results" with "transcripts"',
        is_by_channel=True,
        mend=_aws_indices,
    ),
    "deepgram": JsonFormat(
        signature=rb'"channels"\s*:\s*\[\s*\{(?s:.){0,5000}?"alternatives"\s*:',
        tracks=(("results", "channels", "alternatives"),),
        expected='the JSON of Deepgram: "results" with "channels" that have a "transcript"',
        is_by_channel=True,
        mend=_deepgram_indices,
    ),
    # It is also that of WhisperX, whisper.cpp and Hugging Face's pipeline.
    "whisper": JsonFormat(
        signature=rb'"(?:segments|transcription|chunks)"\s*:\s*\[\s*[{\]]',
        tracks=(("segments",), ("transcription",), ("chunks",), ()),
        expected='Whisper\'s JSON: one object, with a "text", or "segments" that each have one',
    ),
    # Unlike any other's, its words have a "text", a "confidence" and a whole number for a "start".
    "assemblyai": JsonFormat(
        signature=rb'"acoustic_model"\s*:|"words"\s*:\s*\[\s*\{(?=[^{}]*"text")'
        rb'(?=[^{}]*"confidence")'
        rb'(?=[^{}]*"start"\s*:\s*\d+\s*[,}])'
        rb'(?=[^{}]*"end"\s*:\s*\d+\s*[,}])',
        tracks=(("utterances",), ("sentences",), ("paragraphs",), ()),
        expected='AssemblyAI\'s JSON: a finished transcript, with a "text" or "utterances"',
        units=1000,
    ),
}
