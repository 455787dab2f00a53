"""The default recogniser with the notes. It is apart from `whisper`, as it takes a CPU an hour."""

from benchmarks.harness import arguments
from benchmarks.search.speech import Speech
from benchmarks.speech.whisper import compared
from lmadapt_torch.errors import suppress_notices

CONDITIONS = ["the notes", "another chapter's notes", "the phrase lists"]


def main() -> None:
    options = arguments(__doc__)
    with suppress_notices():
        compared("openai/whisper-small", 6, Speech(options.data), options.device, CONDITIONS)


if __name__ == "__main__":
    main()
