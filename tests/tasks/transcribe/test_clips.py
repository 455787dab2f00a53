"""Cutting a recording into clips, with and without VAD."""

import numpy as np
import pytest
import torch

from lmadapt_torch.recognisers.audio import vad
from lmadapt_torch.recognisers.audio.clips import clips_of
from lmadapt_torch.recognisers.audio.samples import RATE
from lmadapt_torch.recognisers.audio.vad import FRAME, FRAME_RATE
from lmadapt_torch.transcript import TimedWord

pytest.importorskip("onnxruntime")


def bursts(*seconds):
    """Sound and silence in turn, for so long each."""
    random = np.random.default_rng(0)
    parts = [random.uniform(-0.3, 0.3, int(each * RATE)) for each in seconds]
    return np.concatenate([part * (1 - n % 2) for n, part in enumerate(parts)]).astype(np.float32)


def clips(samples, max_seconds=30, n_blocks=7, vad=True):
    return list(clips_of(np.array_split(samples, n_blocks), max_seconds, vad=vad, speech_only=True))


def test_without_vad_clips_are_bounded_and_lose_nothing():
    samples = bursts(64)
    found = clips(samples, 5, 37, vad=False)
    assert np.array_equal(np.concatenate([clip.samples for clip in found]), samples)
    for clip in found:
        assert 0.5 < clip.seconds <= 5
        assert samples[round(clip.start * RATE)] == clip.samples[0]


@pytest.mark.usefixtures("tones_are_speech")
def test_clips_are_as_full_as_the_pauses_allow():
    found = clips(bursts(*[3.5, 0.5] * 30))
    assert [round(clip.seconds) for clip in found] == [28, 28, 28, 28, 8]
    assert all(clip.end % 4 > 3.55 for clip in found[:-1])


@pytest.mark.usefixtures("tones_are_speech")
@pytest.mark.parametrize("n_blocks", [1, 5, 200])
def test_long_pauses_are_taken_out_and_times_put_back(n_blocks):
    (clip,) = clips(bursts(0, 40, 2, 1.5, 2, 60, 3, 20), n_blocks=n_blocks)
    assert clip.seconds == pytest.approx(0.5 + 5.5 + 1 + 3 + 0.5, abs=0.3)
    assert (clip.start, clip.end) == pytest.approx((39.5, 109), abs=0.1)
    word = clip.placed(clip.within_speech(TimedWord("a", 5.6, 7.15, 1)))  # up to the next onset
    assert (word.start, word.end) == pytest.approx((45.1, 45.5), abs=0.1)
    word = clip.placed(clip.within_speech(TimedWord("a", 6, 8, 1)))
    assert (word.start, word.end) == pytest.approx((105.5, 106.4), abs=0.1)


def test_a_faint_voice_is_not_taken_for_a_pause(tones_are_speech):
    samples = bursts(25, 0.5, 15)
    samples[27 * RATE : 33 * RATE] *= 0.02
    assert clips(samples)[0].end == pytest.approx(25.25, abs=0.2)


def test_noise_and_hum_are_not_speech():
    noise = np.random.default_rng(0).normal(size=20 * RATE)
    rumble = np.convolve(noise, np.ones(100) / 100, "same")
    hum = np.sin(np.arange(20 * RATE) * 2 * np.pi * 50 / RATE)
    for samples in (0.002 * noise, 0.2 * noise, rumble, 0.3 * hum):
        assert clips(samples.astype(np.float32)) == []


def test_the_stream_gives_what_sileros_own_code_does(monkeypatch):
    monkeypatch.setattr(vad, "_MAX_GAIN", 1)
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    silero = pytest.importorskip("silero_vad").load_silero_vad(onnx=True)
    times = np.arange(100 * FRAME) / RATE
    voice = (120 * times + np.sin(9 * times)) % 1 * (1.2 + np.sin(25 * times)) / 2.2
    samples = (voice - 0.3).astype(np.float32)
    stream = vad.with_speech_probabilities(vad.frames_of(np.array_split(samples, 9)))
    ours = np.concatenate([frames.speech for frames in stream])
    theirs = silero.audio_forward(torch.from_numpy(samples), RATE)[0].numpy()
    assert len(ours) == len(samples) / RATE * FRAME_RATE and np.ptp(theirs) > 0.01
    assert ours == pytest.approx(theirs, abs=1e-4)
