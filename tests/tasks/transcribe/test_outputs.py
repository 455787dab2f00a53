"""Ids, outputs, what is checked before the work, and going on after a stop."""

import json
import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import lmadapt_torch
from lmadapt_torch.recognisers.ctc import CtcRecogniser
from lmadapt_torch.tasks.transcribe.job import Job, TranscribeRequest
from lmadapt_torch.tasks.transcribe.running import settings_hash
from tests.support.processes import LMADAPT, finish, start
from tests.support.recognisers import RATE, tones

soundfile = pytest.importorskip("soundfile")


def record(name, text="a cat", times=1):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    sentence = np.append(tones(f"{text} "), np.zeros(RATE // 2))
    soundfile.write(name, np.tile(sentence, times), RATE)


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


def test_names_with_spaces(command):
    record("memos/Memo 1.wav")
    record("memos/Memo (2).wav", "the bed")
    assert command("memos").stdout == "Memo_(2) the bed\nMemo_1 a cat\n"
    for name in ("all.txt", "all.trn", "all.ctm", "all.jsonl"):
        assert command("memos", "-o", name).exit_code == 0
    assert Path("all.trn").read_text() == "the bed (Memo__2_)\na cat (Memo_1)\n"
    assert Path("all.ctm").read_text().splitlines()[-1].startswith("Memo_1 1 0.32 ")
    summary = json.loads(command("memos", "--references", "all.txt", "--json").stdout)
    assert (summary["texts"], summary["wer"]) == ({"Memo (2)": "the bed", "Memo 1": "a cat"}, 0)


def test_a_folder_mirrors_the_folders_only_where_names_clash(command):
    record("weeks/1/audio.wav")
    record("weeks/2/other.wav", "the bed")
    command("weeks", "-o", "flat", "--output-format", "srt")
    assert files_in("flat").keys() == {"audio.srt", "other.srt"}
    record("weeks/2/audio.wav", "a head")
    record("weeks/2/audio.flac", "he had")
    command("weeks", "-o", "texts/")
    assert files_in("texts") == {
        "1/audio.txt": "a cat\n",
        "2/audio.flac.txt": "he had\n",
        "2/audio.wav.txt": "a head\n",
        "2/other.txt": "the bed\n",
    }
    for _ in range(2):  # beside the recordings, and over its own earlier output
        assert command("weeks", "-o", "weeks", "--output-format", "vtt").exit_code == 0
    assert Path("weeks/1/audio.vtt").exists()


def test_an_id_cannot_lead_out_of_the_folder(transcribe, tmp_path):
    audio = dict.fromkeys(["../a/x", f"{tmp_path}/b/x"], (tones("a cat"), RATE))
    transcribe(audio, output=tmp_path / "out", output_format="srt")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert len(files_in(tmp_path / "out")) == 2


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("a.wav -o a.wav", "a.wav is an input"),
        ("a.wav --adapt-to a.txt -o a.txt", "a.txt is an input"),
        ("a.wav --references a.txt -o ./", "a.txt is an input"),
        ("a.wav -o talk.docx", "cannot be written as .docx"),
        ("a.wav -o a.txt/talk.srt", "is not a folder"),
        ("a.wav b_c.wav -o all.srt", "subtitles are of one recording"),
        ("b_c.wav b\tc.wav", "would both be written as b_c"),
        ("a.wav --doc-notes notes.jsonl", "no id of notes.jsonl"),
        ("a.wav --adapt-to absent.pdf", "no such file"),
        ("a.wav b_c.wav --references a.txt", "b_c"),
        ("a.wav --tune a.wav", "no references for the audio to tune on"),
        ("a.wav --protocol given", "needs notes"),
        ("a.wav --batch-size 0", "at least 1"),
        ("a.txt", "a.txt cannot be read as audio"),
    ],
)
def test_faults_are_found_before_the_recogniser_is_loaded(command, arguments, told):
    for name in ("a.wav", "b_c.wav", "b\tc.wav"):
        record(name)
    Path("a.txt").write_text("a a cat\n")
    Path("notes.jsonl").write_text('{"id": "other", "text": "Zoe"}\n')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = command(*arguments.split(" "), recogniser="absent")
    assert result.exit_code == 1 and told in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.fixture
def encoder(monkeypatch):
    """Counts the clips that are encoded, and presses Ctrl-C after `limit` of them."""

    def encode(self, clips, encode=CtcRecogniser.encode):
        if encode_calls.count == encode_calls.limit:
            raise KeyboardInterrupt
        encode_calls.count += len(clips)
        return encode(self, clips)

    class encode_calls:
        count = 0
        limit = None

    monkeypatch.setattr(CtcRecogniser, "encode", encode)
    return encode_calls


ONE_BY_ONE = ["--batch-size", 1, "--language", "en"]


@pytest.mark.parametrize("output", ["all.txt", "all.jsonl.gz", "subs/", None])
def test_finished_recordings_are_written_and_the_rest_resumed(command, encoder, output):
    texts = dict(enumerate(["a cat", "the bed", "he had", "a head", "each tea"]))
    for name, text in texts.items():
        record(f"in/{name}.wav", text)
    arguments = ["in", *ONE_BY_ONE, *(["-o", output] if output else [])]

    def assert_written(result, count):
        if output is None:
            Path("printed.txt").write_text(result.stdout)
        wanted = {str(name): texts[name] for name in range(count)}
        rate = lmadapt_torch.wer(wanted, output or "printed.txt")
        assert rate.errors == 0 and len(rate.lengths) == count

    encoder.limit = 3
    result = command(*arguments)
    assert result.exit_code == 130 and "add --resume" in result.stderr
    if output and not output.endswith("/"):
        assert not Path(output).exists()
    else:
        assert_written(result, 3)
    encoder.limit = None
    assert_written(command(*arguments, "--resume"), 5)
    assert encoder.count == 5
    assert not [*Path().rglob("*.resume"), *Path(os.environ["XDG_CACHE_HOME"]).rglob("*.jsonl")]


@pytest.mark.parametrize(
    ("output", "edited"),
    [
        ("out/", "out/a.txt"),
        *((name, name) for name in ("all.txt", "all.trn", "all.ctm", "all.jsonl")),
    ],
)
def test_resuming_leaves_finished_transcripts_as_they_are(command, encoder, output, edited):
    record("in/a.wav")
    record("in/c.wav", "each tea")
    command("in", "-o", output)
    Path(edited).write_text(Path(edited).read_text().replace("cat", "dog"))
    record("in/b.wav", "the bed")
    summary = json.loads(command("in", "-o", output, "--resume", "--json").stdout)
    assert (summary["texts"], summary["kept"], encoder.count) == ({"b": "the bed"}, ["a", "c"], 3)
    wanted = {"a": "a dog", "b": "the bed", "c": "each tea"}
    assert lmadapt_torch.wer(wanted, output).errors == 0
    before = Path(edited).read_bytes()
    assert command("in", "-o", output, "--resume", "--report", "page.html").exit_code == 0
    assert Path(edited).read_bytes() == before and encoder.count == 3


@pytest.mark.parametrize(("output", "old"), [("out/", "out/c.txt"), ("all.txt", "all.txt")])
def test_a_stopped_run_leaves_the_old_file_and_resuming_replaces_it(command, encoder, output, old):
    for name in "abc":
        record(f"in/{name}.wav")
    command("in", "-o", output)
    Path(old).chmod(0o640)
    before = Path(old).read_bytes()
    record("in/c.wav", "the bed")
    encoder.limit = encoder.count + 1
    assert command("in", "-o", output, *ONE_BY_ONE).exit_code == 130
    assert Path(old).read_bytes() == before
    (journal,) = Path().rglob("*.resume")
    assert journal.stat().st_mode & 0o777 == 0o600
    encoder.limit = None
    command("in", "-o", output, "--resume")
    assert "the bed" in Path(old).read_text() and Path(old).stat().st_mode & 0o777 == 0o640


def test_resuming_keeps_lines_that_it_cannot_place_and_a_new_run_does_not(command, encoder):
    record("in/a.wav")
    record("in/b.wav", "the bed")
    Path("all.txt").write_text("my own words\n")
    command("in", "-o", "all.txt", "--resume")
    assert Path("all.txt").read_text() == "my own words\na a cat\nb the bed\n"
    Path("all.txt").write_text("my own words\n")
    encoder.limit = encoder.count + 1
    command("in", "-o", "all.txt", *ONE_BY_ONE)
    encoder.limit = None
    command("in", "-o", "all.txt", "--resume", *ONE_BY_ONE)
    assert Path("all.txt").read_text() == "a a cat\nb the bed\n"


def test_a_journal_of_the_last_release_is_resumed(command, encoder):
    """It has no marks, no suggestions and no confidences of changes."""
    record("a.wav", "the cat had a bad head", 35)
    Path("a.txt").write_text("older")
    encoder.limit = 2
    command("a.wav", "-o", "a.txt", *ONE_BY_ONE)
    records = list(map(json.loads, Path(".a.txt.resume").read_text().split("\n")[1:]))
    records = [each for each in records if "segment" in each]
    for each in records:
        del each["segment"]["suggestions"]
        each["segment"]["changes"] = [[0, 1, "old", "the", None, None, 0]]
    Path(".a.txt.resume").write_text("\n".join(map(json.dumps, records)))
    encoder.limit = None
    found = json.loads(command("a.wav", "-o", "a.txt", "--resume", "--json", *ONE_BY_ONE).stdout)
    assert [each["old"] for each in found["changes"]] == ["old"] * len(records) != []
    assert Path("a.txt").read_text().count("cat") == 35


def test_the_same_settings_have_the_key_that_the_last_release_gave_them():
    audio = {"a": (np.zeros(16000, np.float32), 16000)}
    job = Job.of(audio, TranscribeRequest.of({"adapt_to": ["Grafana"]}), None, torch.device("cpu"))
    engine = SimpleNamespace(recogniser=SimpleNamespace(name="tiny"))
    transcription = SimpleNamespace(job=job, language="en", protocol="given", beam=4)
    assert settings_hash(engine, transcription) == "2200c0a23cee09f611832d527769c92b"


def test_a_long_recording_goes_on_after_its_last_finished_segment(command, encoder):
    record("a.wav", "the cat had a bad head", 35)
    command("a.wav", "-o", "whole.ctm", *ONE_BY_ONE)
    n_clips = encoder.count
    encoder.count = 0
    encoder.limit = 2
    command("a.wav", "-o", "a.ctm", *ONE_BY_ONE)
    assert not Path("a.ctm").exists()
    with Path(".a.ctm.resume").open("a") as journal:
        journal.write('\n{"version": 1, "recording": "cut sh')
    encoder.limit = 3
    command("a.wav", "-o", "a.ctm", "--resume", *ONE_BY_ONE)
    encoder.limit = None
    command("a.wav", "-o", "a.ctm", "--resume", *ONE_BY_ONE)
    assert encoder.count == n_clips > 3
    assert Path("a.ctm").read_text() == Path("whole.ctm").read_text()


def test_work_is_resumed_only_for_the_same_audio_and_notes(command, encoder):
    for name in "abc":
        record(f"in/{name}.wav")
    Path("notes.txt").write_text("Bedeth")
    arguments = ["in", "-o", "all.txt", *ONE_BY_ONE]
    encoder.limit = 2
    command(*arguments)
    assert "--resume would go on" in command(*arguments).stderr  # and that work is still kept
    assert "have changed" in command(*arguments, "--resume", "--adapt-to", "notes.txt").stderr
    record("in/a.wav", "the bed")
    encoder.limit = None
    assert "a.wav or the options have changed" in command(*arguments, "--resume").stderr
    assert Path("all.txt").read_text() == "a the bed\nb a cat\nc a cat\n" and encoder.count == 4


def test_a_damaged_journal_leaves_no_hole(command):
    record("in/a.wav", "the cat had a bad head", 25)
    Path("in/b.wav").touch()  # it fails, so that the journal stays
    command("in", "-o", "all.txt")
    whole = Path("all.txt").read_text()
    lines = Path(".all.txt.resume").read_text().split("\n")
    lines[2] = lines[2][:50]
    Path(".all.txt.resume").write_text("\n".join(lines))
    command("in", "-o", "all.txt", "--resume")
    assert Path("all.txt").read_text() == whole


def test_other_recordings_may_go_to_the_same_folder_meanwhile(command, encoder):
    for name in ("in/a.wav", "in/b.wav", "c.wav"):
        record(name)
    encoder.limit = 1
    command("in", "-o", "out/", *ONE_BY_ONE)
    encoder.limit = None
    assert "earlier run" not in command("c.wav", "-o", "out/").stderr
    command("in", "-o", "out/", "--resume", *ONE_BY_ONE)
    assert encoder.count == 3 and files_in("out").keys() == {"a.txt", "b.txt", "c.txt"}


def test_a_mended_recording_is_all_that_is_left_to_do(command, encoder):
    record("in/a.wav")
    Path("in/b.wav").touch()
    assert command("in", "-o", "all.txt").exit_code == 1
    record("in/b.wav", "the bed")
    assert command("in", "-o", "all.txt", "--resume").exit_code == 0
    assert Path("all.txt").read_text() == "a a cat\nb the bed\n" and encoder.count == 2


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_loses_no_finished_work(command, recognisers, tmp_path, number):
    record("a.wav")
    os.mkfifo("b.wav")  # the command waits here
    (scratch := tmp_path / "scratch").mkdir()
    arguments = ["a.wav", "b.wav", "-o", "all.txt", *ONE_BY_ONE]
    process = start(
        [*LMADAPT, "transcribe", *arguments, "--recogniser", recognisers / "ctc"],
        {"TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    journal = Path(".all.txt.resume")
    while process.poll() is None and not (journal.exists() and '"total"' in journal.read_text()):
        time.sleep(0.1)
    process.send_signal(number)
    status, errors = finish(process)
    assert status == (-number if number == signal.SIGKILL else 128 + number), errors
    assert not Path("all.txt").exists() and not list(scratch.glob("lmadapt*"))
    Path("b.wav").unlink()
    record("b.wav", "the bed")
    assert "no unfinished" not in command(*arguments, "--resume").stderr
    assert Path("all.txt").read_text() == "a a cat\nb the bed\n"
