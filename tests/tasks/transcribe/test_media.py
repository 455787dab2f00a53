"""Reading the files that people have. The tests write them with PyAV and libsndfile."""

import gzip
import io

import pytest

from lmadapt_torch import LmadaptError
from lmadapt_torch.recognisers.audio.sources import list_recordings
from tests.support.recognisers import RATE, tones

av = pytest.importorskip("av")
soundfile = pytest.importorskip("soundfile")
TEXT = "the cat had a bad head"
SECONDS = len(tones(TEXT)) / RATE
CODECS = {"m4a": "aac", "mp4": "aac", "webm": "libopus", "ts": "mp2", "mp3": "libmp3lame"}
CODECS |= {"ogg": "libopus", "mkv": "flac", "flac": "flac", "wav": "pcm_s16le", "aiff": "pcm_s16be"}


def write(path, text=TEXT, rate=48000, delay=0, options=None):
    """The formats of video get a picture, after which the sound may begin with a delay."""
    with av.open(path, "w", options=options) as container:
        sound = container.add_stream(CODECS[path.suffix[1:]], rate, layout="mono")
        if path.suffix in (".mp4", ".mkv"):
            picture = container.add_stream("mpeg4", 1, width=16, height=16)
            container.mux([*picture.encode(av.VideoFrame(16, 16, "yuv420p")), *picture.encode()])
        frame = av.AudioFrame.from_ndarray(tones(text, rate)[None], format="flt", layout="mono")
        frame.sample_rate = rate
        frame.pts = delay * rate
        container.mux([*sound.encode(frame), *sound.encode()])
    return path


def about_files(caplog):
    return [message for message in caplog.messages if "can spell only" not in message]


def seconds_read(path):
    (recording,) = list_recordings(path).values()
    return sum(map(len, recording.blocks())) / RATE


def test_audio_and_video_in_a_folder(transcribe, tmp_path, caplog):
    for suffix in CODECS:
        write(tmp_path / f"as-{suffix}.{suffix}")
    (tmp_path / "notes.txt").write_text("notes")
    (tmp_path / "memo.xyz").write_text("unknown")
    assert transcribe(tmp_path).best == {f"as-{suffix}": TEXT for suffix in CODECS}
    (notice,) = about_files(caplog)
    assert "memo.xyz" in notice and "notes.txt" not in notice


@pytest.mark.parametrize(
    ("suffix", "second_rate"),
    [(suffix, rate) for suffix in ("mp3", "ogg", "wav", "m4a") for rate in (48000, 24000)],
)
def test_files_that_were_joined_are_read_whole(transcribe, tmp_path, caplog, suffix, second_rate):
    first = write(tmp_path / f"a.{suffix}", "a cat ")
    second = write(tmp_path / f"b.{suffix}", "the head", second_rate)
    first.write_bytes(first.read_bytes() + second.read_bytes())
    assert transcribe(first).best == {"a": "a cat the head"}
    assert not about_files(caplog)


def test_headers_without_a_length(tmp_path, caplog):
    piped = write(tmp_path / "a.mp3", options={"write_xing": "0"})
    assert seconds_read(piped) == pytest.approx(SECONDS, abs=0.1)
    soundfile.write(unfinished := tmp_path / "b.wav", tones(TEXT), RATE)
    data = unfinished.read_bytes()
    for size in (bytes(4), b"\xff" * 4, (8000).to_bytes(4, "little")):
        unfinished.write_bytes(data[:4] + size + data[8:40] + size + data[44:])
        assert seconds_read(unfinished) == pytest.approx(SECONDS)
    assert not about_files(caplog)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *((suffix, None) for suffix in ("wav", "aiff", "mp3", "ogg", "flac", "webm", "mkv")),
        ("mp3", {"write_xing": "0"}),
        ("m4a", {"movflags": "faststart"}),
    ],
)
def test_a_file_that_was_cut_short_gets_a_notice(tmp_path, caplog, suffix, options):
    path = write(tmp_path / f"a.{suffix}", TEXT * 3, options=options)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) * 2 // 3 + 1])
    assert 0 < seconds_read(path) < 2.5 * SECONDS
    assert "is cut short" in caplog.text


@pytest.mark.parametrize("suffix", ["mp3", "flac"])
def test_a_hole_gets_a_notice(tmp_path, caplog, suffix):
    path = write(tmp_path / f"a.{suffix}", TEXT * 3)
    data = path.read_bytes()
    third = len(data) // 3
    path.write_bytes(data[:third] + bytes(third) + data[2 * third :])
    assert seconds_read(path) > 1.5 * SECONDS and "damaged" in caplog.text


def test_files_without_usable_sound_say_why(tmp_path):
    path = write(tmp_path / "a.m4a")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(LmadaptError, match="its index is missing"):
        seconds_read(path)
    with av.open(path := tmp_path / "b.mp4", "w") as container:
        picture = container.add_stream("mpeg4", 1, width=16, height=16)
        container.mux([*picture.encode(av.VideoFrame(16, 16, "yuv420p")), *picture.encode()])
    with pytest.raises(LmadaptError, match="has no sound track"):
        seconds_read(path)


def test_times_are_those_of_the_picture(transcribe, tmp_path):
    found = transcribe(write(tmp_path / "a.mkv", delay=2))
    assert found.words["a"][0].start == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("gains", [(1, -1), (1, -0.9), (0, 1), (-1, 1) * 5])
def test_channels_do_not_cancel(transcribe, tmp_path, gains):
    samples = tones(TEXT)[:, None] * gains
    soundfile.write(tmp_path / "a.wav", samples, RATE)
    found = transcribe({"file": tmp_path / "a.wav", "array": (samples.T, RATE)})
    assert found.best == {"file": TEXT, "array": TEXT}


def test_pipes_compressed_files_and_odd_names(transcribe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = write(tmp_path / "a.m4a").read_bytes()
    (tmp_path / "b.m4a.gz").write_bytes(gzip.compress(data))
    (tmp_path / "call:1 %d.m4a").write_bytes(data)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
    found = transcribe(["-", "b.m4a.gz", "call:1 %d.m4a"])
    assert found.best == dict.fromkeys(["-", "b", "call:1 %d"], TEXT)
