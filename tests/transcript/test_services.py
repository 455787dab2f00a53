"""The JSON of Deepgram, AssemblyAI and AWS, and the .docx of Teams and Word.

Each test builds the file that the service would have written for the right words, and compares.
"""

import json
import zipfile

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.corpora.options import ReadOptions
from lmadapt_torch.corpora.sources import read_documents
from lmadapt_torch.notes.reading import read_notes
from tests.transcript.test_editing import CLICK, edits_of, read

# For each turn, its words with their starts and ends in seconds.
HEARD = [
    [("Use", 0, 1), ("click", 1, 2), ("house.", 2, 3)],
    [("Yes,", 4, 5), ("click", 5, 6), ("house", 6, 7), ("works.", 7, 8)],
]
RIGHT = [
    [("Use", 0, 1), ("ClickHouse.", 1, 3)],
    [("Yes,", 4, 5), ("ClickHouse", 5, 7), ("works.", 7, 8)],
]


def text_of(*turns):
    return " ".join(word for turn in turns for word, _, _ in turn)


def deepgram(turns, by_channel):
    def words(*own):
        return [
            {"word": word.lower().strip(".,"), "start": start + 0.0, "end": end + 0.0}
            | {"confidence": 0.9, "punctuated_word": word}
            for turn in own
            for word, start, end in turn
        ]

    def channel(*own):
        paragraphs = [
            {"sentences": [{"text": text_of(turn)}], "num_words": len(turn)}
            | {"start": turn[0][1], "end": turn[-1][2]}
            for turn in own
        ]
        labelled = "".join(f"\nSpeaker {n}: {text_of(turn)}\n" for n, turn in enumerate(own))
        last = len(words(*own)) - 1
        best = {"transcript": text_of(*own), "confidence": 0.9, "words": words(*own)}
        best["paragraphs"] = {"transcript": labelled, "paragraphs": paragraphs}
        best["entities"] = [{"label": "x", "start_word": last, "end_word": last + 1}]
        return {"alternatives": [best, {"transcript": "click house", "words": []}]}

    utterances = [
        {"channel": n * by_channel, "transcript": text_of(turn), "words": words(turn)}
        for n, turn in enumerate(turns)
    ]
    channels = list(map(channel, turns)) if by_channel else [channel(*turns)]
    segment = {"text": text_of(turns[0]), "start_word": 0, "end_word": len(turns[0]) - 1}
    results = {"channels": channels, "utterances": utterances[:: -1 if by_channel else 1]}
    return {"metadata": {"channels": 1}, "results": results | {"topics": {"segments": [segment]}}}


def assemblyai(turns, with_speakers):
    def entry(text, start, end):
        return {"text": text, "start": start * 1000, "end": end * 1000, "confidence": 0.9}

    spans = [entry(text_of(turn), turn[0][1], turn[-1][2]) for turn in turns]
    words = [[entry(*word) for word in turn] for turn in turns]
    utterances = [span | {"words": own} for span, own in zip(spans, words, strict=True)]
    return {
        "text": text_of(*turns),
        "words": [word for own in words for word in own],
        "utterances": utterances if with_speakers else None,
        "sentiment_analysis_results": spans,
        "entities": [{"text": text_of(turns[0][1:]).strip(".")}],
    }


def aws(turns, by_channel):
    items = []
    segments = []
    speakers = []
    channels = []
    for n, turn in enumerate(turns):
        first = len(items)
        label = {"channel_label": f"ch_{n}"} if by_channel else {"speaker_label": f"spk_{n}"}
        times = [{"start_time": f"{start}.0", "end_time": f"{end}.0"} for _, start, end in turn]
        for (word, _, _), own in zip(turn, times, strict=True):
            bare = word.strip(".,")
            for content, more in [(bare, own), *([(word[-1], {})] if bare != word else [])]:
                alternatives = [{"confidence": "0.9", "content": content}]
                items.append({"id": len(items), "alternatives": alternatives} | more | label)
        ids = list(range(first, len(items)))
        segments.append({"id": n, "transcript": text_of(turn), "items": ids} | label)
        speakers.append({"items": times})
        channels.append({"items": items[first:]} | label)
    results = {"transcripts": [{"transcript": text_of(*turns)}], "items": items}
    results |= {"audio_segments": segments}
    if by_channel:
        return {"results": results | {"channel_labels": {"channels": channels}}}
    return {"results": results | {"speaker_labels": {"segments": speakers}}}


@pytest.mark.parametrize("service", [deepgram, assemblyai, aws])
@pytest.mark.parametrize("option", [False, True])
@pytest.mark.parametrize("layout", [{}, {"indent": 1}, {"sort_keys": True}])
def test_every_copy_of_the_speech_is_changed(tmp_path, service, option, layout):
    file = read(tmp_path, "a.json", json.dumps(service(HEARD, option), **layout))
    (track,) = file.tracks
    edits = edits_of(track, CLICK)
    assert file.format == service.__name__
    assert [track.times_of(each.start, each.end) for each in edits] == [(1, 3), (5, 7)]
    assert track.confidences[0] == pytest.approx(0.9)
    assert file.edited({"a": edits}).text == json.dumps(service(RIGHT, option), **layout)
    assert read_documents(tmp_path / "a.json").lines.to_pylist() == list(map(text_of, HEARD))
    assert lmadapt_torch.wer(tmp_path / "a.json", [text_of(*HEARD)]).errors == 0


def test_a_transcript_that_is_not_finished_is_named(tmp_path):
    with pytest.raises(LmadaptError, match="a finished transcript"):
        read(tmp_path, "a.json", '{"acoustic_model": "x", "status": "queued", "text": null}')


def word_file(path, paragraphs):
    """A bar parts two runs."""
    document = pytest.importorskip("docx").Document()
    for text in paragraphs:
        paragraph = document.add_paragraph()
        for number, run in enumerate(text.split("|")):
            paragraph.add_run(run).bold = bool(number % 2)
    document.save(path)
    return path


FIRST = "Use| cli|ck |house |& more."
SECOND = "It is click house|, or |house click."
DOCUMENTS = {
    "teams": [
        "click house sync-Meeting Recording",
        "May 2, 2026, 9:00AM",
        "Ana Ruiz| started transcription",
        f"\nAna Ruiz   |0:03|\n{FIRST}",
        f"\nclick house room   |1:02:03|\n{SECOND}",
        "\nAna Ruiz| stopped transcription",
    ],
    "older teams": [
        f"0:0:3.0 --> 0:0:5.0\nAna Ruiz\n{FIRST}",
        f"1:2:3.0 --> 1:2:5.0\nBo Li\n{SECOND}",
    ],
    "word": [
        "Audio file",
        "click house.m4a",
        "Transcript",
        "00:00:03 |Speaker 1",
        FIRST,
        "01:02:03 |Speaker 2",
        SECOND,
    ],
}


@pytest.mark.parametrize("paragraphs", DOCUMENTS.values(), ids=DOCUMENTS)
def test_only_the_speech_of_a_word_file_is_changed(tmp_path, paragraphs):
    pytest.importorskip("wordfreq")
    path = word_file(tmp_path / "a.docx", paragraphs)
    said = [each.replace("|", "") for each in (FIRST, SECOND)]
    assert read_documents(path).lines.to_pylist() == said
    result = lmadapt_torch.correct(path, adapt_to=["ClickHouse"], output=tmp_path / "b.docx")
    assert [each.start for each in result.changes["a"]] == [3, 3723]
    expected = [each.replace("|", "") for each in paragraphs]
    expected = [each.replace("e click house", "e ClickHouse") for each in expected]
    expected = [each.replace("is click house", "is ClickHouse") for each in expected]
    found = pytest.importorskip("docx").Document(tmp_path / "b.docx").paragraphs
    assert [each.text for each in found] == expected
    assert [len(each.runs) for each in found] == [each.count("|") + 1 for each in paragraphs]
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.docx") as new:
        differing = [name for name in old.namelist() if old.read(name) != new.read(name)]
    assert differing == ["word/document.xml"]
    with pytest.raises(LmadaptError, match=r"which is docx, and not \.txt"):
        result.save(tmp_path / "b.txt")


def test_a_space_that_comes_to_open_a_run_is_kept(tmp_path):
    file = read(tmp_path, "d.docx", word_file(tmp_path / "a.docx", ["cl|ick now"]).read_bytes())
    (tmp_path / "e.docx").write_bytes(
        file.edited({"d": edits_of(file.tracks[0], {"click": "X"})}).data
    )
    with zipfile.ZipFile(tmp_path / "e.docx") as package:
        assert b'<w:t xml:space="preserve"> now</w:t>' in package.read("word/document.xml")


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [
        (".ppsx", "openxmlformats-officedocument.presentationml.slideshow"),
        (".potx", "openxmlformats-officedocument.presentationml.template"),
        (".pptm", "ms-powerpoint.presentation.macroEnabled"),
        (".docm", "ms-word.document.macroEnabled"),
        (".dotx", "openxmlformats-officedocument.wordprocessingml.template"),
    ],
)
def test_shows_templates_and_files_with_macros_are_notes(tmp_path, suffix, kind):
    plain = tmp_path / "plain"
    if suffix.startswith(".d"):
        word_file(plain, ["Grafana"])
        usual = b"openxmlformats-officedocument.wordprocessingml.document"
    else:
        slides = pytest.importorskip("pptx").Presentation()
        slides.slides.add_slide(slides.slide_layouts[0]).shapes.title.text = "Grafana"
        slides.save(plain)
        usual = b"openxmlformats-officedocument.presentationml.presentation"
    with (
        zipfile.ZipFile(plain) as old,
        zipfile.ZipFile(path := tmp_path / f"a{suffix}", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(usual + b".main", f"{kind}.main".encode()))
    assert "Grafana" in read_notes(path, ReadOptions()).lines.to_pylist()
