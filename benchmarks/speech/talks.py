"""`transcribe` without notes on real recordings, beside faster-whisper; and what VAD costs."""

import lmadapt_torch
from benchmarks.harness import arguments, installed, table
from benchmarks.search.speech import Texts
from benchmarks.speech.faster_whisper_peer import MODES, peer_texts
from benchmarks.speech.recordings import RecordingSet, librispeech, talks

RECOGNISER = "openai/whisper-small"
BEAM = 4


def our_texts(transcriber: lmadapt_torch.Transcriber, recordings: RecordingSet, vad: bool) -> Texts:
    return transcriber.transcribe(recordings.files, beam=BEAM, vad=vad).best


def main() -> None:
    options = arguments(__doc__)
    transcriber = lmadapt_torch.Transcriber(RECOGNISER, precision="float32", device=options.device)
    modes = MODES if installed("faster_whisper") else ()
    clean = librispeech(options.data, "test")
    rates = {}
    rows = []
    for recordings in [*talks(options.data), clean]:
        ours = rates[recordings.name] = recordings.errors(our_texts(transcriber, recordings, True))
        row = [recordings.name, f"{ours.length:,} {ours.unit}", f"{ours.wer:.2f}"]
        for mode in modes:
            if mode == "sequential" and recordings is clean:  # it would add half an hour
                row.append("")
                continue
            texts = peer_texts(recordings, RECOGNISER, BEAM, mode, options.device)
            theirs = recordings.errors(texts)
            row.append(f"{theirs.wer:.2f} ({ours.errors / theirs.errors - 1:+.0%})")
        rows.append(row)
    table(
        ["recording", "reference", "lmadapt", *(f"faster-whisper, {mode}" for mode in modes)], rows
    )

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
