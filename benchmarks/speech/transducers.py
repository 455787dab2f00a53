"""Parakeet on real recordings: greedy, with a beam, and with the right notes and wrong ones."""

from benchmarks.harness import arguments, say, table
from benchmarks.speech.recordings import encoding_once, talks
from benchmarks.speech.talks_with_notes import error_row, own_notes
from benchmarks.speech.transcribing_speed import PARAKEET
from lmadapt_torch.errors import LmadaptError, suppress_notices


def main() -> None:
    options = arguments(__doc__)
    transcriber = encoding_once(PARAKEET, device=options.device)
    notes = own_notes(options.data)
    sets = {each.name: each for each in talks(options.data)}
    alone = []
    refused = []
    noted = []
    with suppress_notices():
        for name, talk in sets.items():
            try:
                found = [transcriber.transcribe(talk.files, beam=beam) for beam in (1, None)]
            except LmadaptError:
                refused.append(name)
                continue
            rates = [f"{talk.errors(each.best).wer:.2f}" for each in found]
            sizes = [f"{len(each.best[name].split()):,}" for each in found]
            alone.append([name, found[0].languages[name], *rates, *sizes])
        for name, source, apply_all in [
            ("archaeology", "archaeology", False),
            ("archaeology", "archaeology", True),
            ("archaeology", "call", False),
            ("call", "call", False),
            ("call", "lecture", False),
        ]:
            given = {"adapt_to": notes[source], "apply_all": apply_all}
            found = transcriber.transcribe(sets[name].files, **given)
            label = "its own" if source == name else f"the {source}'s"
            noted.append(
                error_row(sets[name], label + ", `--apply-all`" * apply_all, found, notes[source])
            )
    columns = ["WER, greedy", "with a beam", "words, greedy", "with a beam"]
    table(["recording", "language found", *columns], alone)
    say(f"It refuses these, whose languages it lacks: {', '.join(refused)}.")
    table(["recording", "notes", "WER", "errors", "on terms", "on other words"], noted)


if __name__ == "__main__":
    main()
