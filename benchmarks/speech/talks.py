"""`transcribe` without notes on real recordings, beside faster-whisper; what int8 and VAD cost."""

import sys

import lmadapt_torch
from benchmarks.harness import arguments, installed, table
from benchmarks.search.speech import Texts
from benchmarks.speech.faster_whisper_peer import MODES, peer_texts
from benchmarks.speech.recordings import RecordingSet, encoding_once, librispeech, talks
from lmadapt_torch.nbest import ErrorRate

RECOGNISER = "openai/whisper-small"
CTC = "facebook/wav2vec2-base-960h"
BEAM = 4
LONGEST_SEQUENTIAL = 2000  # words or characters; the peer's own decoder is slow


def our_texts(transcriber: lmadapt_torch.Transcriber, recordings: RecordingSet, vad: bool) -> Texts:
    return transcriber.transcribe(recordings.files, beam=BEAM, vad=vad).best


def precision_row(
    recogniser: str,
    sets: list[RecordingSet],
    device: str,
    by_default: dict[str, ErrorRate] | None = None,
) -> list[str]:
    """`by_default` are the error rates at the default precision, if they are known."""

    def rates(precision: str | None) -> dict[str, ErrorRate]:
        transcriber = lmadapt_torch.Transcriber(recogniser, precision=precision, device=device)
        return {each.name: each.errors(transcriber.transcribe(each.files).best) for each in sets}

    both = rates("float32"), by_default or rates(None)
    exact, default = ([rate.errors for rate in each.values()] for each in both)
    print(f"{recogniser}: {exact} errors in float32, and {default} by default", file=sys.stderr)
    names = ", ".join(each.name for each in sets)
    change = f"{sum(default) / sum(exact) - 1:+.1%}"
    return [recogniser, names, f"{sum(exact):,}", f"{sum(default):,}", change]


def main() -> None:
    options = arguments(__doc__)
    transcriber = encoding_once(RECOGNISER, device=options.device)
    modes = MODES if installed("faster_whisper") else ()
    clean = librispeech(options.data, "test")
    sets = [*talks(options.data), clean]
    rates = {each.name: each.errors(our_texts(transcriber, each, True)) for each in sets}
    by_precision = [precision_row(RECOGNISER, sets, options.device, rates)]
    english = [each for each in sets if each.name in ("archaeology", "call")]
    by_precision.append(precision_row(CTC, english, options.device))

    rows = []
    for recordings in sets:
        ours = rates[recordings.name]
        row = [recordings.name, f"{ours.length:,} {ours.unit}", f"{ours.wer:.2f}"]
        for mode in modes:
            if mode == "sequential" and ours.length > LONGEST_SEQUENTIAL:
                row.append("")
                continue
            texts = peer_texts(recordings, RECOGNISER, BEAM, mode, options.device)
            theirs = recordings.errors(texts)
            row.append(f"{theirs.wer:.2f} ({ours.errors / theirs.errors - 1:+.0%})")
        rows.append(row)
    table(
        ["recording", "reference", "lmadapt", *(f"faster-whisper, {mode}" for mode in modes)], rows
    )

    table(["recogniser", "recordings", "errors in float32", "by default", "change"], by_precision)

    with_vad = rates[clean.name]
    without = clean.errors(our_texts(transcriber, clean, False))
    change = f"{with_vad.errors / without.errors - 1:+.1%}"
    table(
        [clean.name, "WER", "errors", "against `--no-vad`"],
        [
            ["`--no-vad`", f"{without.wer:.2f}", "", ""],
            ["with VAD", f"{with_vad.wer:.2f}", change, with_vad.against(without)],
        ],
    )


if __name__ == "__main__":
    main()
