"""`transcribe` against faster-whisper's batched int8, as whole processes on the earnings call.

Both have whisper-small's weights, 4 beams, VAD and word times, and tell the language themselves.
"""

import sys
import tempfile
from pathlib import Path

import lmadapt_torch
from benchmarks.harness import LMADAPT, SPEED, against, arguments, installed, run, table
from benchmarks.speech.faster_whisper_peer import converted

WHISPER = "openai/whisper-small"
CTC = "facebook/wav2vec2-base-960h"
PEER = """
import os, sys
from faster_whisper import BatchedInferencePipeline, WhisperModel
folder, device, audio, output = sys.argv[1:]
threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
model = WhisperModel(folder, device=device, compute_type="int8", cpu_threads=threads)
segments, _ = BatchedInferencePipeline(model).transcribe(audio, beam_size=4, word_timestamps=True)
open(output, "w").write("".join(segment.text for segment in segments))
"""


def main() -> None:
    options = arguments(__doc__)
    folder = options.data / "talks/call"
    audio = folder / "call.opus"
    reference = (folder / "reference.txt").read_text()
    notes = ["--adapt-to", folder / "earlier-calls"]
    ours = {
        "whisper-small, float32": [WHISPER, "--precision", "float32"],
        "whisper-small, int8": [WHISPER, "--precision", "int8"],
        "whisper-small, int8, with notes": [WHISPER, "--precision", "int8", *notes],
        "wav2vec 2.0, float32": [CTC, "--precision", "float32"],
        "wav2vec 2.0, int8": [CTC, "--precision", "int8"],
    }
    peer = "faster-whisper, batched int8"
    rows = []
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "text.txt"
        transcribe = [*LMADAPT, "transcribe", audio, "--device", options.device, "-o", output]
        commands = {name: [*transcribe, "--recogniser", *flags] for name, flags in ours.items()}
        if installed("faster_whisper"):
            device = options.device.partition(":")[0]
            commands[peer] = [sys.executable, "-c", PEER, converted(WHISPER), device, audio, output]
        for name, command in commands.items():
            output.unlink(missing_ok=True)
            seconds[name] = run(*command).seconds
            texts = ([" ".join(text.split())] for text in (reference, output.read_text()))
            errors = lmadapt_torch.wer(*texts, normaliser="whisper", device="cpu").errors
            rows.append([name, f"{seconds[name]:.0f} s", errors])
    table(["8 minutes of a call", "time", "word errors"], rows)
    whispers = (name for name in ours if name.startswith("whisper"))
    table(
        SPEED, (against(f"transcribe: {n}", seconds[n], peer, seconds.get(peer)) for n in whispers)
    )


if __name__ == "__main__":
    main()
