import numpy as np
import pytest
from click.testing import CliRunner

import lmadapt_torch
from lmadapt_torch.cli import main
from lmadapt_torch.recognisers.audio import vad


@pytest.fixture
def transcribe(recognisers):
    def run(audio, recogniser="ctc", device="cpu", **options):
        return lmadapt_torch.transcribe(
            audio, recogniser=recognisers / recogniser, device=device, **options
        )

    return run


@pytest.fixture
def command(recognisers, tmp_path, monkeypatch):
    """Runs `lmadapt transcribe` in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, recogniser="ctc"):
        words = ["transcribe", *arguments, "--recogniser", recognisers / recogniser]
        return CliRunner().invoke(
            main, [*map(str, words), "--device", "cpu"], catch_exceptions=False
        )

    return run


@pytest.fixture
def tones_are_speech(monkeypatch):
    """Stands in for Silero's model, which knows that tones are not speech."""

    class AnySound:
        def run(self, names, inputs):
            is_sound = np.abs(inputs["input"]).max(1) > 1e-3
            return is_sound.astype(np.float32), inputs["h"], inputs["c"]

    monkeypatch.setattr(vad, "_session", AnySound)
