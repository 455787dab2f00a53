"""What the default precision of `transcribe` costs in errors, against float32."""

import lmadapt_torch
from benchmarks.harness import arguments, table
from benchmarks.speech.recordings import RecordingSet, librispeech, talks

WHISPER = "openai/whisper-small"
CTC = "facebook/wav2vec2-base-960h"


def errors(
    recogniser: str, precision: str | None, sets: list[RecordingSet], device: str
) -> list[int]:
    transcriber = lmadapt_torch.Transcriber(recogniser, precision=precision, device=device)
    return [each.errors(transcriber.transcribe(each.files).best).errors for each in sets]


def rows_of(names: list[str], exact: list[int], default: list[int]) -> list[list[str]]:
    rows = [*zip(names, exact, default, strict=True), ("all", sum(exact), sum(default))]
    return [[name, f"{old:,}", f"{new:,}", f"{new / old - 1:+.1%}"] for name, old, new in rows]


def main() -> None:
    options = arguments(__doc__)
    sets = [*talks(options.data), librispeech(options.data, "test")]
    english_talks = [each for each in sets if each.name in ("archaeology", "call")]
    for recogniser, own in {WHISPER: sets, CTC: english_talks}.items():
        exact = errors(recogniser, "float32", own, options.device)
        default = errors(recogniser, None, own, options.device)
        rows = rows_of([each.name for each in own], exact, default)
        table([recogniser, "errors in float32", "by default", "change"], rows)


if __name__ == "__main__":
    main()
