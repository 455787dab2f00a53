"""The CTC search and the scorer's step, beside NVIDIA's FlexCTC and NGPU-LM, or else pyctcdecode.

Scores start on the device, and each decoder has run once before. lmadapt's times are of whole calls
of `decode`. FlexCTC cannot use words, so it has a 6-gram of the same books' letters.
"""

import io
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import sentencepiece
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

import lmadapt_torch
from benchmarks.harness import arguments, installed, part, seconds_of, table, texts
from benchmarks.search.decoding_speed import pyctcdecode_decoders
from benchmarks.search.speech import DOC_PATTERN, Speech, Texts, chapter
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.tensors import Graphed, slices, synchronise, to_host
from lmadapt_torch.text import SPECIAL_TOKENS

Scores = dict[str, Tensor]
Decoder = Callable[[Scores], Texts]

BEAM = 32
BATCH = 32
CPU_SHARE = 8  # A CPU takes every so many batches.
NEMO_OFFSET = 100  # NeMo's ARPA files write label i as chr(i + 100).
LETTER_BOOKS = 20  # NGPU-LM loads a file in Python, so its models have every so many books.
FLEXCTC_WEIGHTS = {"fusion_models_alpha": [0.3], "beam_beta": 0.5}
N_PIECES = 1024
STEPS = 20


def coded_arpa(rows: list[list[int]], order: int, path: Path) -> Path:
    """Trains on sentences of ids, and writes the model in NeMo's coding."""
    lines = [" ".join(chr(NEMO_OFFSET + n) for n in row) for row in rows]
    settings = {"order": order, "compose_accents": False}  # Some of these characters are accents.
    lmadapt_torch.train(lines, config="static", set=settings, device="cpu").export(path)
    return path


def flexctc(speech: Speech, lines: list[str], folder: Path, device: torch.device) -> Decoder:
    from nemo.collections.asr.parts.submodules.ctc_batched_beam_decoding import (
        BatchedBeamCTCComputer,
    )
    from nemo.collections.asr.parts.submodules.ngram_lm import NGramGPULanguageModel

    letters = speech.labels[1:]  # Its blank comes last.
    ids = {letter.replace("|", " "): n for n, letter in enumerate(letters)}
    rows = [[ids[letter] for letter in line.upper() if letter in ids] for line in lines]
    arpa = coded_arpa(rows, 6, folder / "letters.arpa")
    model = NGramGPULanguageModel.from_arpa(arpa, vocab_size=len(letters)).to(device)
    search = BatchedBeamCTCComputer(len(letters), BEAM, fusion_models=[model], **FLEXCTC_WEIGHTS)

    @torch.inference_mode()
    def decode(scores: Scores) -> Texts:
        frames = pad_sequence(list(scores.values()), batch_first=True).roll(-1, 2).log_softmax(2)
        lengths = torch.tensor(list(map(len, scores.values())), device=device)
        found = search(frames, lengths).to_hyps_list(score_norm=False)
        spelled = (torch.as_tensor(each.y_sequence).tolist() for each in found[: len(scores)])
        return {
            key: "".join(letters[n] for n in row if n < len(letters)).replace("|", " ")
            for key, row in zip(scores, spelled, strict=True)
        }

    return decode


def pyctcdecode(model: lmadapt_torch.Model, speech: Speech, folder: Path) -> Decoder:
    model.export(arpa := folder / "words.arpa")
    decode = pyctcdecode_decoders(arpa, list(model.vocabulary)[len(SPECIAL_TOKENS) :], speech)[100]
    return lambda scores: decode({key: to_host(values) for key, values in scores.items()})


def search_rows(
    speech: Speech, lines: list[str], folder: Path, device: torch.device, has_nemo: bool
) -> Iterator[list[str]]:
    model = speech.model(str(device))
    notes = speech.by_id("notes")
    test = {
        key: torch.from_numpy(values).to(device, torch.float32)
        for key, values in speech.scores("test").items()
    }
    batches = [dict(list(test.items())[rows]) for rows in slices(len(test), BATCH)]
    if device.type == "cpu":
        batches = batches[::CPU_SHARE]
        test = {key: values for batch in batches for key, values in batch.items()}

    def ours(scores: Scores, with_notes: bool) -> Texts:
        own = {name: notes[name] for name in map(chapter, scores)}
        options = {"doc_notes": own} if with_notes else {"protocol": "static"}
        decode = partial(model.decode, labels=speech.labels, doc_pattern=DOC_PATTERN, beam=BEAM)
        return decode(scores, **options).best

    decoders = {
        "lmadapt, static": partial(ours, with_notes=False),
        "lmadapt, with the notes": partial(ours, with_notes=True),
    }
    if has_nemo:
        decoders["FlexCTC"] = flexctc(speech, lines, folder, device)
    elif installed("pyctcdecode") and installed("kenlm"):
        decoders["pyctcdecode"] = pyctcdecode(model, speech, folder)
    yield [f"{len(test):,} utterances", "WER", "all at once", f"in batches of {BATCH}"]
    for name, decode in decoders.items():
        wer = speech.errors(decode(test)).wer
        at_once = seconds_of(partial(decode, test))
        in_batches = sum(seconds_of(partial(decode, batch)) for batch in batches)
        yield [name, f"{wer:.2f}", f"{at_once:.3g} s", f"{in_batches:.3g} s"]


def microseconds(step: Callable[[], object], device: torch.device) -> str:
    def several() -> None:
        for _ in range(STEPS):
            step()
        synchronise(device)

    several()
    return f"{seconds_of(several) / STEPS * 1e6:,.0f} µs"


def step_rows(
    speech: Speech, lines: list[str], folder: Path, device: torch.device, has_nemo: bool
) -> Iterator[list[str]]:
    """Both tools have one 4-gram of pieces, and each row has read the start of a sentence."""
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines),
        model_writer=(proto := io.BytesIO()),
        vocab_size=N_PIECES,
        model_type="bpe",
        minloglevel=2,
    )
    (labels := folder / "pieces.model").write_bytes(proto.getvalue())
    rows = sentencepiece.SentencePieceProcessor(model_proto=proto.getvalue()).encode(lines)
    arpa = coded_arpa(rows, 4, folder / "pieces.arpa")
    model = lmadapt_torch.load(arpa, device=device)
    starts = torch.tensor([row[:5] for row in rows if len(row) >= 5][:512], device=device)

    def ours(n_rows: int, **options: object) -> Callable[[], object]:
        scorer = model.scorer(labels, **options)
        state = scorer.start(n_rows)
        for column in starts[:n_rows, :-1].T:
            state = scorer.advance(state, column)
        return partial(scorer, state, starts[:n_rows, -1])

    notes = [next(iter(speech.by_id("notes").values()))]
    weights = {"static": 1, "gain": 1, "hotwords": 1}
    steps = {
        "lmadapt, static": ours,
        "lmadapt, with notes": partial(ours, adapt_to=notes, weights=weights),
    }
    if has_nemo:
        from nemo.collections.asr.parts.submodules.ngram_lm import NGramGPULanguageModel

        peer = NGramGPULanguageModel.from_arpa(arpa, vocab_size=N_PIECES).to(device)

        def theirs(n_rows: int) -> Callable[[], object]:
            states = peer.get_init_states(n_rows)
            for column in starts[:n_rows].T:
                states = peer.advance(states)[1].gather(1, column[:, None])[:, 0]
            return partial(peer.advance, states)

        steps["NGPU-LM"] = theirs
    yield [f"all {N_PIECES:,} labels' scores", "32 rows", "512 rows"]
    for name, of_size in steps.items():
        with torch.inference_mode():
            calls = [of_size(32), of_size(512)]
            yield [name, *(microseconds(call, device) for call in calls)]
            if device.type == "cuda":
                graphs = (Graphed(call, device) for call in calls)
                yield [f"{name}, in a graph", *(microseconds(each, device) for each in graphs)]


def main() -> None:
    options = arguments(__doc__)
    has_nemo = installed("nemo")
    lines = "\n".join(texts(part(options.data, "books", "train"))[::LETTER_BOOKS]).splitlines()
    with tempfile.TemporaryDirectory() as scratch, suppress_notices():
        given = Speech(options.data), lines, Path(scratch), torch.device(options.device), has_nemo
        for of_table in (search_rows, step_rows):
            header, *rows = of_table(*given)
            table(header, rows)


if __name__ == "__main__":
    main()
