"""Our decoding of Whisper, with a tiny model of random weights."""

import itertools
import json
import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError, Transcriber
from lmadapt_torch.recognisers import SearchOptions, load_recogniser
from lmadapt_torch.recognisers.audio.clips import clips_of
from lmadapt_torch.recognisers.ctc import CtcRecogniser
from lmadapt_torch.recognisers.whisper import decoder
from lmadapt_torch.recognisers.whisper.attempts import Attempt, is_looping, monotonic_bounds
from lmadapt_torch.recognisers.whisper.filters import RECENT_TOKENS, RunningBeams, forbid_loops
from lmadapt_torch.recognisers.whisper.recogniser import Whisper
from lmadapt_torch.search import GENERATION_WEIGHTS
from lmadapt_torch.transcript import TimedToken
from tests.support.recognisers import RATE, SPECIALS, TOKENS, tones
from tests.support.simulated_device import Graph, simulated_device

transformers = pytest.importorskip("transformers")
pytestmark = pytest.mark.usefixtures("tones_are_speech")
CPU = torch.device("cpu")
END = len(TOKENS)
CAT = {"x": (tones("a cat"), RATE)}


def clip_of(samples, seconds=4):
    (clip,) = clips_of([samples], seconds, vad=True, speech_only=True)
    return clip


@pytest.fixture
def checkpoint(recognisers, tmp_path):
    """Copies the tiny model, with other generation settings. None takes one out."""

    def changed(**settings):
        folder = shutil.copytree(recognisers / "whisper", tmp_path / "other", dirs_exist_ok=True)
        path = folder / "generation_config.json"
        values = json.loads(path.read_text()) | settings
        path.write_text(json.dumps({k: v for k, v in values.items() if v is not None}))
        return folder

    return changed


def test_a_checkpoints_task_and_added_words_are_followed(checkpoint):
    folder = checkpoint(task="translate")
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    tokenizer.add_tokens(["<|translate|>"], special_tokens=True)
    tokenizer.add_tokens(["Okonkwo"])
    tokenizer.save_pretrained(folder)
    task, word = tokenizer.convert_tokens_to_ids(["<|translate|>", "Okonkwo"])
    network = transformers.WhisperForConditionalGeneration.from_pretrained(folder)
    network.resize_token_embeddings(len(tokenizer), mean_resizing=False)
    with torch.no_grad():  # so that the decoder's last state always points to the new word
        network.model.decoder.layer_norm.weight.zero_()
        network.model.decoder.layer_norm.bias.fill_(1)
        network.proj_out.weight[word] = 5
    network.save_pretrained(folder)
    whisper = load_recogniser(folder, CPU)
    assert task in whisper.specials.prompt("de") and whisper.translates_into == "en"
    (attempt,) = whisper.search(
        whisper.encode([clip_of(CAT["x"][0])]), SearchOptions("de", 1), [[]]
    )[0]
    assert attempt.tokens[0][0] == b"Okonkwo"


@pytest.fixture
def ending(checkpoint):
    """A model whose texts end early, and at different steps: in transformers, ours, and clips."""
    folder = checkpoint(alignment_heads=[[0, 1], [1, 0]])
    network = transformers.WhisperForConditionalGeneration.from_pretrained(
        folder, attn_implementation="eager"
    )
    with torch.no_grad():
        direction = torch.randn(16, generator=torch.Generator().manual_seed(1)) / 2
        network.proj_out.weight[END] = direction
        network.model.decoder.embed_positions.weight += torch.arange(24)[:, None] * direction
    network.save_pretrained(folder)
    whisper = load_recogniser(folder, CPU, precision="float32")
    texts = ["a cat", "the head", "bed", "he had a bat", "12", "each tea", "dead", "cab 2"]
    return network, whisper, whisper.encode([clip_of(tones(text)) for text in texts])


@pytest.mark.parametrize("beam", [1, 3])
def test_searches_that_share_rows_find_what_each_does_alone(ending, beam):
    _, whisper, outputs = ending
    bonuses = torch.randn(8, END + len(SPECIALS), generator=torch.Generator().manual_seed(0)) / 3

    def biased(beams, scores):
        is_late = (beams.recent >= 0).sum(1, keepdim=True) > 5
        return scores + bonuses[beams.clips].repeat_interleave(beam, 0) * is_late

    options = SearchOptions("de", beam)
    together = whisper.search(outputs, options, [[], [biased]])
    for number, filters in enumerate([[], [biased]]):
        for both, (alone,) in zip(
            together, whisper.search(outputs, options, [filters]), strict=True
        ):
            assert both[number].recognised.text == alone.recognised.text
            found, expected = (
                [token[1:] for token in each.tokens] for each in (both[number], alone)
            )
            np.testing.assert_allclose(found, expected, atol=1e-3)
    assert any(own.recognised.text != other.recognised.text for own, other in together)


@pytest.mark.parametrize("beam", [1, 2, 4])
def test_the_search_finds_what_transformers_does(ending, beam, monkeypatch):
    monkeypatch.setattr(decoder, "_STEPS_OF_ROOM", 3)
    network, whisper, outputs = ending
    prompt = whisper.specials.prompt("de")
    lengths = set()
    attempts = whisper.search(outputs, SearchOptions("de", beam), [[]])
    for output, (attempt,) in zip(outputs, attempts, strict=True):
        encoded = transformers.modeling_outputs.BaseModelOutput(output.states[None].clone())
        tokens = transformers.GenerationMixin.generate(
            network,
            encoder_outputs=encoded,
            decoder_input_ids=torch.tensor([prompt]),
            num_beams=beam,
            max_length=24,
            suppress_tokens=list(range(END + 1, END + len(SPECIALS))),
            begin_suppress_tokens=[TOKENS.index("Ġ"), END],
        )
        written = tokens[0, len(prompt) :]
        if written[-1] != END:  # there we end a text, where transformers cuts it
            continue
        lengths.add(len(written))
        expected = whisper.tokenizer.decode(written, skip_special_tokens=True).replace("\ufffd", "")
        assert attempt.recognised.text == " ".join(expected.split())

        forced = network(
            encoder_outputs=(output.states[None].clone(),),
            decoder_input_ids=tokens[:, :-1],
            output_attentions=True,
        )
        log_probs = forced.logits[0, len(prompt) - 1 :].log_softmax(1).gather(1, written[:, None])
        found = [token.log_prob for token in attempt.tokens]
        assert found == pytest.approx(log_probs[:, 0].tolist(), abs=1e-3)
        n_frames = int(output.clip.seconds * 50)
        heads = torch.stack([forced.cross_attentions[0][0, 1], forced.cross_attentions[1][0, 0]])
        heads = heads[:, len(prompt) - 1 :, :n_frames].detach()
        weights = (heads / heads.sum(2, keepdim=True)).sum(0)
        ours = [0, *(round(50 * token.end) for token in attempt.tokens)]
        best = monotonic_bounds(
            weights[None], torch.tensor([len(written)]), torch.tensor([n_frames])
        )
        assert kept_weight(weights, ours) == pytest.approx(kept_weight(weights, best[0]), abs=1e-3)
    assert len(lengths) > 1


def kept_weight(weights, bounds):
    return sum(float(weights[n, a:b].sum()) for n, (a, b) in enumerate(pairwise(bounds)))


def test_the_alignment_keeps_the_most_weight():
    weights = torch.rand(20, 3, 5, generator=torch.Generator().manual_seed(0))
    n_tokens = torch.arange(20) % 3 + 1
    n_frames = torch.arange(20) % 4 + 2
    found = monotonic_bounds(weights, n_tokens, n_frames)
    for row, bounds, count, length in zip(weights, found, n_tokens, n_frames, strict=True):
        cuts = itertools.combinations_with_replacement(range(length + 1), count - 1)
        most = max(kept_weight(row, [0, *each, length]) for each in cuts)
        assert kept_weight(row, bounds[: count + 1]) == pytest.approx(most)


@given(st.lists(st.integers(0, 2), min_size=1, max_size=12))
def test_only_a_third_repeat_is_forbidden(tokens):
    recent = torch.tensor([([-1] * RECENT_TOKENS + tokens)[-RECENT_TOKENS:]])
    scores = forbid_loops(RunningBeams(None, recent, None), torch.zeros(1, 3))[0]
    periods = range(1, len(tokens) // 2 + 1)
    forbidden = {tokens[-n] for n in periods if tokens[-n:] == tokens[-2 * n : -n]}
    assert {token for token in range(3) if scores[token] == -torch.inf} == forbidden


def test_loops_are_told_from_speech_in_any_script():
    bengali = (
        "আজ সকালে আমরা নদীর ধারে হাঁটতে গিয়েছিলাম এবং সেখানে অনেক পাখি দেখেছি। তারপর বাজারে গিয়ে "
        "মাছ আর সবজি কিনে বাড়ি ফিরলাম। বিকেলে ছোট ভাইয়ের সঙ্গে বসে নতুন বইটি পড়লাম, আর রাতে "
        "সবাই মিলে গান শুনলাম। আগামীকাল আমাদের গ্রামের বাড়িতে যাওয়ার কথা আছে, তাই আজ তাড়াতাড়ি "
        "ঘুমাতে হবে। সেখানে দাদু আর দিদা আমাদের জন্য অপেক্ষা করছেন।"
    )
    assert not any(map(is_looping, [bengali, "No, no, no, that is not it.", ""]))
    assert all(map(is_looping, ["I don't know. " * 9, bengali[:20] * 9, "谢谢" * 30]))


def scripted(monkeypatch, answer):
    """Whisper says `answer(clip, filters)`, at an even pace. Returns the clips that it is given."""
    seen = []

    def search(self, outputs, options, filter_sets):
        seen.extend(output.clip for output in outputs)
        clips = (output.clip for output in outputs)
        return [[attempt(clip, **answer(clip, each)) for each in filter_sets] for clip in clips]

    def attempt(clip, text, share=1, log_prob=-0.1, no_speech=0, is_cut_off=False):
        words = [f" {word}".encode() for word in text.split()]
        times = [*np.linspace(0, share * clip.seconds, len(words) + 1), clip.seconds]
        spans = zip([*words, b" "], pairwise(times), strict=True)
        tokens = [TimedToken(word, *span, log_prob) for word, span in spans]
        return Attempt(clip, tokens, no_speech, is_cut_off)

    monkeypatch.setattr(Whisper, "search", search)
    return seen


@pytest.fixture
def second_passes(monkeypatch):
    """The texts of the searches with fusion. Random weights give none that a merge would take."""
    texts = []

    def decode_both(*given, decode_both=Whisper.decode_both):
        own, fused = decode_both(*given)
        texts.extend(result.text for result in fused)
        return own, fused

    monkeypatch.setattr(Whisper, "decode_both", decode_both)
    return texts


LOOP = "I do not know. " * 20
STEADY = {"x": (np.sin(np.arange(int(3.8 * RATE), dtype=np.float32)) / 3, RATE)}


@pytest.mark.parametrize(
    "fault",
    [
        {"text": LOOP},
        {"text": "a b", "is_cut_off": True},
        {"text": "a", "share": 0.2},
        {"text": "words", "share": 0.02},
    ],
)
def test_a_loop_a_cut_or_a_skip_is_tried_again_in_halves(transcribe, monkeypatch, fault):
    def answer(clip, filters):
        return fault if clip.seconds > 3 else {"text": "late words" if clip.start else "some early"}

    seen = scripted(monkeypatch, answer)
    found = transcribe(STEADY, "whisper")
    assert found.best == {"x": "some early late words"} and len(seen) == 3
    assert found.words["x"][2].start == pytest.approx(seen[2].start, abs=0.01)


def test_a_retry_that_only_finds_a_hesitation_is_not_taken(transcribe, monkeypatch):
    def answer(clip, filters):
        if clip.seconds > 3:
            return {"text": "as we said before", "share": 0.4}
        return {"text": "er before" if clip.start else "as we said"}

    seen = scripted(monkeypatch, answer)
    assert transcribe(STEADY, "whisper").best == {"x": "as we said before"} and len(seen) == 3


def test_a_stubborn_loop_is_forbidden_and_else_dropped(transcribe, monkeypatch):
    scripted(monkeypatch, lambda _, filters: {"text": "no" if forbid_loops in filters else LOOP})
    assert set(transcribe(STEADY, "whisper").best["x"].split()) == {"no"}
    scripted(monkeypatch, lambda *_: {"text": LOOP})
    assert transcribe(STEADY, "whisper").best == {"x": ""}


def test_a_loop_under_notes_gives_way_to_whispers_own_text(transcribe, monkeypatch, model):
    scripted(monkeypatch, lambda _, filters: {"text": LOOP if filters else "its own few words"})
    found = transcribe(STEADY, "whisper", model=model, adapt_to=["zoe"])
    assert found.best == {"x": "its own few words"}


@pytest.mark.parametrize(
    ("log_prob", "no_speech", "text"), [(-2, 0.9, ""), (-0.2, 0.9, "a b c"), (-2, 0.1, "a b c")]
)
def test_no_speech_needs_both_of_its_signs(transcribe, monkeypatch, log_prob, no_speech, text):
    scripted(
        monkeypatch, lambda *_: {"text": "a b c", "log_prob": log_prob, "no_speech": no_speech}
    )
    assert transcribe(STEADY, "whisper").best == {"x": text}


def test_each_recording_has_the_language_of_its_own_speech(transcribe, monkeypatch):
    starts = []

    def detect(self, outputs, usual):
        starts.append((round(outputs[0].clip.start), usual))
        return "de" if outputs[0].clip.start else "en"

    monkeypatch.setattr(Whisper, "detect_language", detect)
    late = np.append(np.zeros(int(32.5 * RATE), np.float32), tones("a cat"))
    found = transcribe({"late": (late, RATE), **CAT}, "whisper")
    assert found.languages == {"late": "de", "x": "en"}
    assert starts == [(32, None), (0, "de")]


def test_the_language_is_the_one_that_transformers_detects(recognisers):
    whisper = load_recogniser(recognisers / "whisper", CPU)
    network = transformers.WhisperForConditionalGeneration.from_pretrained(recognisers / "whisper")
    for output in whisper.encode([clip_of(tones(text)) for text in ("a cat", "the head", "12")]):
        encoded = transformers.modeling_outputs.BaseModelOutput(output.states[None].clone())
        token = int(network.detect_language(encoder_outputs=encoded))
        assert whisper.specials.languages[whisper.detect_language([output], None)] == token


def test_distilled_and_fine_tuned_checkpoints(transcribe, checkpoint):
    usual = transcribe(CAT, "whisper", language="de")
    assert usual.best["x"]
    bare = {"lang_to_id": None, "task_to_id": None, "is_multilingual": None}
    for name in ("de", "German", "<|de|>", "de-CH"):
        assert transcribe(CAT, checkpoint(**bare), language=name).words == usual.words
    assert transcribe(CAT, checkpoint(alignment_heads=[[7, 0]]), language="de").words == usual.words
    assert transcribe(CAT, checkpoint(language="german")).words == usual.words
    assert transcribe(CAT, checkpoint(forced_decoder_ids=[[1, END + 3]])).words == usual.words
    ((oldest := checkpoint()) / "generation_config.json").unlink()
    with pytest.raises(LmadaptError, match=r"generation_config\.json"):
        transcribe(CAT, oldest, language="de")
    with pytest.raises(LmadaptError, match="knows only English"):
        transcribe(CAT, checkpoint(is_multilingual=False), language="de")


def test_a_wrong_language_is_refused_before_the_weights_are_read(transcribe, checkpoint):
    ((folder := checkpoint()) / "model.safetensors").unlink()
    with pytest.raises(LmadaptError, match="Whisper has no language 'xx'"):
        transcribe(CAT, folder, language="xx")


@pytest.fixture
def no_retries(monkeypatch):
    """Random weights always run on."""
    monkeypatch.setattr(Attempt, "is_loop", False)
    monkeypatch.setattr(Attempt, "runs_on", False)


@pytest.mark.usefixtures("no_retries")
def test_notes_go_by_recording_and_can_be_tuned(transcribe, model, monkeypatch, second_passes):
    audio = dict.fromkeys("xy", CAT["x"])
    options = {"model": model, "doc_notes": {"x": "zoe"}, "references": {"x": "zoe", "y": "zoe"}}
    found = transcribe(audio, "whisper", weights={"terms": 300}, **options)
    assert ["zoe" in text.lower() for text in second_passes] == [True, False]
    assert found.best["y"] == found.first_pass["y"]
    needed = 1.5 * GENERATION_WEIGHTS.adapted["hotwords"]

    def decode(self, outputs, options, fusion, decode=Whisper.decode):
        is_right = fusion is not None and fusion.scorer.weights["hotwords"] == needed
        scripted(monkeypatch, lambda *_: {"text": "zoe" if is_right else "so"})
        return decode(self, outputs, options, None)

    monkeypatch.setattr(Whisper, "decode", decode)
    monkeypatch.setattr(Whisper, "decode_both", CtcRecogniser.decode_both)  # one after the other
    tuned = transcribe(audio, "whisper", tune=audio, apply_all=True, **options)
    assert (tuned.weights.adapted["hotwords"], tuned.first_pass_wer, tuned.wer) == (needed, 100, 50)


@pytest.mark.usefixtures("no_retries")
def test_notes_work_in_every_language(recognisers, second_passes):
    """With frequencies under another code, or with none."""
    transcriber = Transcriber(recognisers / "whisper", device="cpu")
    whisper = transcriber._engine.recogniser
    codes = ["no", "hr", "tl", "sw"]
    languages = dict.fromkeys([*codes, "th"], END + 2)
    whisper.specials = replace(whisper.specials, languages=languages)
    for code in codes:
        transcriber.transcribe(CAT, language=code, adapt_to=["Zoe"], weights={"hotwords": 5})
        assert "zoe" in second_passes[-1].lower(), code
    assert transcriber.transcribe(CAT, language="th", adapt_to=["ภาษาไทย"]).best["x"]


@pytest.mark.parametrize("precision", ["float32", "float16", "bfloat16"])
def test_whisper_on_another_device(transcribe, model, other_device, precision):
    options = {"adapt_to": ["zoe"], "language": "de", "precision": precision, "beam": 2}
    found = transcribe(CAT, "whisper", other_device, model=model, **options)
    assert found.words["x"]
    if precision == "float32":
        assert found.best == transcribe(CAT, "whisper", model=model, **options).best


@pytest.mark.usefixtures("no_retries")
@pytest.mark.parametrize("room", [5, 64])
def test_a_step_with_notes_is_one_graph_with_no_waits(transcribe, second_passes, room, monkeypatch):
    """The simulated device refuses a wait in a graph, and replays it with the captured shapes."""
    monkeypatch.setattr(decoder, "_FIXED_STEPS_OF_ROOM", room)
    audio = CAT | {"y": (tones("the head"), RATE)}
    options = {"adapt_to": ["Zoe"], "weights": {"hotwords": 5}, "precision": "float32"}
    expected = transcribe(audio, "whisper", language="de", **options)
    n_replays = Graph.replays
    with simulated_device() as device:
        found = transcribe(audio, "whisper", device, language="de", **options)
    assert Graph.replays > n_replays + 10
    assert found.best == expected.best and second_passes[:2] == second_passes[2:]
    assert "zoe" in second_passes[0].lower()


def test_batches_shrink_to_fit_a_small_device(transcribe):
    audio = dict.fromkeys(map(str, range(6)), CAT["x"])
    with simulated_device(2_000_000) as device:
        found = transcribe(audio, "whisper", device, language="de", beam=1)
    assert (
        found.best == transcribe(audio, "whisper", language="de", beam=1, precision="float32").best
    )
    with simulated_device(100_000) as device, pytest.raises(torch.OutOfMemoryError):
        transcribe(audio, "whisper", device, batch_size=6)
