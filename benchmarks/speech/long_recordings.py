"""The memory of `transcribe`, for a lecture and for three hours of it over and over."""

import math
import tempfile
from pathlib import Path

import av

from benchmarks.harness import LMADAPT, arguments, gigabytes, run, table

RECOGNISER = "openai/whisper-tiny"  # its own memory hides a growth least
HOURS = 3


def repeat(source: Path, target: Path, times: int) -> None:
    """Copies the packets, and decodes nothing."""
    with av.open(target, "w") as output, av.open(source) as container:
        track = container.streams.audio[0]
        copy = output.add_stream_from_template(track)
        position = 0
        for _ in range(times):
            container.seek(0)
            for packet in filter(lambda packet: packet.size, container.demux(track)):
                packet.pts = packet.dts = position
                position += packet.duration
                packet.stream = copy
                output.mux(packet)


def main() -> None:
    options = arguments(__doc__)
    lecture = options.data / "talks/lecture/lecture.m4a"
    with av.open(lecture) as container:
        minutes = container.duration / av.time_base / 60
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for times in (1, math.ceil(60 * HOURS / minutes)):
            audio = Path(folder) / f"{times}.m4a"
            repeat(lecture, audio, times)
            flags = ["--recogniser", RECOGNISER, "--device", options.device]
            usage = run(*LMADAPT, "transcribe", audio, "-o", audio.with_suffix(".srt"), *flags)
            rows.append([f"{times * minutes:.0f} minutes", gigabytes(usage.peak_bytes)])
    table([f"a recording to subtitles, with {RECOGNISER}", "peak memory"], rows)


if __name__ == "__main__":
    main()
