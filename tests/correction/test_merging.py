"""The first pass stands, but for the terms that the second has found."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.correction.differences import changes_from, suggestions_from
from lmadapt_torch.notes.written_forms import Revision
from lmadapt_torch.transcript import TimedText
from tests.support.terms import merged, term_index, timed

NOTES = "Okonkwo\nHarappan\nHL7\nKharif\nZephyrine\nARID"


@pytest.mark.parametrize(
    ("first", "second", "final"),
    [
        ("Well, O Conco said 13%.", "well Okonkwo said 13 percent", "Well, Okonkwo said 13%."),
        ("The Harry Pan sight.", "A Harappan site.", "The Harappan sight."),
        ("Karif, then rain.", "kharif then rain", "Kharif, then rain."),
        ("Ask Oconco's team.", "Ask Okonkwo's team.", "Ask Okonkwo's team."),
        ("It is HO7 now.", "It is HL seven now.", "It is HL7 now."),
        ("The added model.", "The arid model.", "The ARID model."),
        ("The Harap-pans came.", "The Harappan came.", "The Harappans came."),
        # None of these is a reason.
        ("The Harappans came.", "The Harappan came.", None),
        ("It is $0.22. Turn to slide 13.", "It is 22 cents.", None),
        ("We began then.", "We began then, Okonkwo.", None),
        ("We use HL8 now.", "We use HL7 now.", None),
        ("Hurrah, pan it.", "Harappan it.", None),
        ("The karif. Then it is.", "The Kharif then it is.", "The Kharif. Then it is."),
        ("The budget is late.", "The Zephyrine is late.", None),
    ],
)
def test_only_a_term_replaces_words(first, second, final):
    index = term_index(NOTES)
    found = merged(timed(first, 0.4), timed(second, 0.4), index)
    assert found.text.text == (final or first)


def test_a_term_that_the_recogniser_finds_too_unlikely_is_not_taken():
    first = timed("the barely crop", confidence=0.99)
    index = term_index("barley\nKharif")
    seconds = [timed("the barley crop", confidence) for confidence in (0.1, 0)]
    found = [merged(first, second, index, apply_all=True).text.text for second in seconds]
    assert found == ["the barley crop", "the barely crop"]


@pytest.mark.parametrize(
    ("old", "new"),
    [("hydroxyzine", "hydralazine"), ("Vincristine", "Vinblastine"), ("barely", "barley")],
)
def test_the_audio_must_favour_a_word_that_takes_a_real_ones_place(old, new):
    index = term_index(f"{new}\nKharif")
    first = timed(f"We gave {old} then.", 0.3)
    for confidence, wanted in [(0.2, old), (0.4, new)]:
        found = merged(first, timed(f"We gave {new} then.", confidence), index)
        assert found.text.text == f"We gave {wanted} then."
        assert len(found.suggested) == (wanted == old)


def test_a_chinese_name_replaces_only_what_sounds_like_it():
    index = term_index("昆凌\n加拿大", "zh")
    first = timed("他陪坤灵去加大力度。")
    final = merged(first, timed("她陪昆凌去加拿大力度"), index, "zh")
    assert final.text.text == "他陪昆凌去加大力度。"
    (change,) = changes_from(first.text, final, index)
    assert change[:5] == (2, 4, "坤灵", "昆凌", "昆凌")


words = st.sampled_from(
    [
        "the",
        "a",
        "karif",
        "Kharif,",
        "O",
        "conco",
        "Okonkwo.",
        "13%",
        "HL7",
        "H",
        "L",
        "seven",
        "$2.50",
        "it?",
    ]
)
texts = st.lists(words, max_size=12).map(" ".join)


@given(texts, texts)
def test_marks_and_numbers_stay_and_the_changes_account_for_the_rest(first, second):
    index = term_index(NOTES)
    revision = merged(timed(f"{first} ", 0.3), timed(f"{second} "), index)
    final = revision.text
    for each in suggestions_from(revision, index):
        assert each.old in first and each.new != each.old
    assert re.findall(r"[,.?%$]|13|2.50", final.text) == re.findall(r"[,.?%$]|13|2.50", first)
    assert [word.word for word in final.words] == final.text.split()
    undone = final.text
    for change in reversed(changes_from(first, revision, index)):
        assert undone[change.offset :].startswith(change.new)
        undone = (
            f"{undone[: change.offset]} {change.old} {undone[change.offset + len(change.new) :]}"
        )
    assert re.sub(r"\s", "", undone) == re.sub(r"\s", "", first)


def test_a_change_has_its_time_and_its_note(tmp_path):
    (path := tmp_path / "agenda.txt").write_text("Then we hear from Okonkwo about the budget.")
    changes = changes_from(
        "So, O Conco, left a hat", Revision(timed("So, Okonkwo, left the hat")), term_index([path])
    )
    assert [change[:6] for change in changes] == [
        (1, 2, "O Conco", "Okonkwo", path.read_text(), str(path)),
        (3, 4, "a", "the", None, None),
    ]
    assert changes_from("a b", Revision(TimedText("a")), None)[0][:4] == (None, None, "b", "")
