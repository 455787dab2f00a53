"""The decoder with pyctcdecode's interface."""

import pytest
import torch

from lmadapt_torch import LmadaptError
from tests.support.speech import LETTERS, noisy_speech, spoken

NAME = spoken("the next bodega", confusions={9: "d"}, doubt=4).numpy()


def test_it_finds_what_decode_finds(model):
    scores, references = noisy_speech(2, seed=4)
    notes = [" ".join(references.values())]
    for options in ({}, {"adapt_to": notes}):
        protocol = "given" if options else "static"
        expected = model.decode(scores, labels=LETTERS, protocol=protocol, **options)
        decoder = model.beam_search_decoder(LETTERS, **options)
        assert decoder.decode_batch(None, scores.values()) == list(expected.best.values())
        beams = [beam for each in scores.values() for beam in decoder.decode_beams(each)]
        assert [beam.text for beam in beams] == expected.lists.texts.to_pylist()
        totals = expected.lists.scores["score"].tolist()
        assert [beam.lm_score for beam in beams] == pytest.approx(totals, abs=1e-3)


def test_every_beam_has_its_words_frames(model):
    decoder = model.beam_search_decoder(LETTERS)
    beams = decoder.decode_beams(NAME, beam_width=100, beam_prune_logp=-10, token_min_logp=-5)
    assert {beam.text for beam in beams[:2]} == {"the next dodega", "the next bodega"}
    for beam in beams:
        words, frames = zip(*beam.text_frames, strict=True)
        assert (" ".join(words), frames) == (beam.text, ((0, 8), (12, 23), (27, 44)))
    empty, batched = decoder.decode_beams_batch(None, [NAME[:0], NAME])
    assert empty[0][:2] == ("", []) and batched[0][:2] == (beams[0].text, beams[0].text_frames)


def test_hotwords_count_for_one_call_and_beside_notes(model):
    decoder = model.beam_search_decoder(LETTERS)
    assert decoder.decode(NAME, hotwords=["Bodega"]) == "the next bodega"
    assert decoder.decode(NAME) == "the next dodega"
    assert decoder.decode(NAME, hotwords=["Bodega"], hotword_weight=0) == "the next dodega"
    both = torch.cat([spoken("the hemant ", confusions={4: "f"}), torch.from_numpy(NAME)])
    with_notes = model.beam_search_decoder(LETTERS, adapt_to=["Hemant"])
    assert with_notes.decode(both) == "the hemant the next dodega"
    assert with_notes.decode(both, hotwords=["bodega"]) == "the hemant the next bodega"


def test_alpha_and_beta_move_the_scores(model):
    decoder, frames = model.beam_search_decoder(LETTERS), spoken("the a1 of")
    before = decoder.decode_beams(frames)[0].lm_score
    decoder.reset_params(beta=2.5)
    assert decoder.decode_beams(frames)[0].lm_score == pytest.approx(before + 4, abs=1e-3)  # </s>
    decoder.reset_params(alpha=1)
    assert decoder.decode_beams(frames)[0].lm_score < before + 3


def test_what_it_cannot_do_is_named(model):
    decoder = model.beam_search_decoder(LETTERS)
    with pytest.raises(LmadaptError, match="no option 'hotword'"):
        decoder.decode(NAME, hotword="a")
    with pytest.raises(LmadaptError, match="cannot be saved"):
        decoder.save_to_dir("folder")
