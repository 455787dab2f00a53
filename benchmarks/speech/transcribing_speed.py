"""`transcribe` against faster-whisper's batched int8, as whole processes on a call and a talk.

The peer has whisper-small's weights. All have 4 beams, VAD and word times, and tell the language.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import lmadapt_torch
from benchmarks.harness import LMADAPT, SPEED, against, arguments, installed, run, table
from benchmarks.speech.faster_whisper_peer import converted
from benchmarks.speech.talks_with_notes import own_notes

WHISPER = "openai/whisper-small"
PARAKEET = "nvidia/parakeet-tdt-0.6b-v3"
CTC = "facebook/wav2vec2-base-960h"
PEER_NAME = "faster-whisper, batched int8"
PEER = """
import os, sys
from faster_whisper import BatchedInferencePipeline, WhisperModel
folder, device, audio, output = sys.argv[1:]
threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
model = WhisperModel(folder, device=device, compute_type="int8", cpu_threads=threads)
segments, _ = BatchedInferencePipeline(model).transcribe(audio, beam_size=4, word_timestamps=True)
open(output, "w").write("".join(segment.text for segment in segments))
"""


def measured(
    name: str, audio: Path, ours: dict[str, list[object]], device: str
) -> Iterator[list[str]]:
    """Prints a table of times and errors, and yields the rows under `SPEED`."""
    reference = audio.with_name("reference.txt").read_text()
    rows = []
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "text.txt"
        transcribe = [*LMADAPT, "transcribe", audio, "--device", device, "-o", output]
        commands = {way: [*transcribe, "--recogniser", *flags] for way, flags in ours.items()}
        if installed("faster_whisper"):
            kind = device.partition(":")[0]
            commands[PEER_NAME] = [
                sys.executable,
                "-c",
                PEER,
                converted(WHISPER),
                kind,
                audio,
                output,
            ]
        for way, command in commands.items():
            output.unlink(missing_ok=True)
            usage = run(*command)
            seconds[way] = usage.seconds
            texts = ([" ".join(text.split())] for text in (reference, output.read_text()))
            errors = lmadapt_torch.wer(*texts, normaliser="whisper", device="cpu").errors
            rows.append([way, f"{seconds[way]:.0f} s", errors, f"{usage.peak_bytes / 1e9:.1f} GB"])
    table([name, "time", "word errors", "peak memory"], rows)
    for way in ours:
        if way.startswith(("whisper", "Parakeet")):
            job = f"transcribe {name}: {way}"
            yield against(job, seconds[way], PEER_NAME, seconds.get(PEER_NAME))


def main() -> None:
    options = arguments(__doc__)
    talks = options.data / "talks"
    notes = own_notes(options.data)
    slides = [word for path in notes["archaeology"] for word in ("--adapt-to", path)]
    on_the_talk = {"whisper-small": [WHISPER], "whisper-small, with notes": [WHISPER, *slides]}
    on_the_talk["Parakeet, with notes"] = [PARAKEET, *slides]
    on_the_call = {
        "whisper-small": [WHISPER],
        "whisper-small, with notes": [WHISPER, "--adapt-to", notes["call"]],
        "Parakeet": [PARAKEET],
        "wav2vec 2.0": [CTC],
    }
    speeds = [
        *measured(
            "22 minutes of a talk", talks / "archaeology/talk.opus", on_the_talk, options.device
        ),
        *measured("8 minutes of a call", talks / "call/call.opus", on_the_call, options.device),
    ]
    table(SPEED, speeds)


if __name__ == "__main__":
    main()
