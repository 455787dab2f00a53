"""`lmadapt_torch.correct`, with the weights that are shipped."""

import json
import random
import unicodedata

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError, TermList
from lmadapt_torch.correction import corrector, default_weights

pytest.importorskip("jellyfish")
pytest.importorskip("wordfreq")

NOTES = [
    "Minutes of the platform meeting. Ingrid Halvorsen showed how the logs move from Kubernetes "
    "to ClickHouse. The dashboards stay in Grafana, and the clinics still send HL7 messages. "
    "We will ask Zoë Marchetti whether Grafana can read from ClickHouse directly."
]
HEARD = (
    "Thanks, Ingrid Halverson. The logs move from Cooper Netties to click house, and the "
    "dashboards stay in graph ana. We have 1,250 clinics, and 3.5% of them send HL seven messages."
)
SAID = (
    "Thanks, Ingrid Halvorsen. The logs move from Kubernetes to ClickHouse, and the "
    "dashboards stay in Grafana. We have 1,250 clinics, and 3.5% of them send HL7 messages."
)


def correct(transcripts, notes=NOTES, **options):
    return lmadapt_torch.correct(transcripts, adapt_to=notes, device="cpu", **options)


def corrected(text, notes=NOTES, **options):
    return correct([text], notes, **options).texts["0"]


def test_names_and_terms_are_mended_and_each_has_its_note():
    result = correct({"talk": HEARD}, references={"talk": SAID})
    assert result.texts == {"talk": SAID}
    assert result.first_pass == {"talk": HEARD}
    assert result.wer == 0 < result.first_pass_wer
    for change in result.changes["talk"]:
        assert HEARD[change.place :].startswith(change.old) and change.new in change.note
    record = json.loads(json.dumps(result.as_dict()))
    assert record["changes"][0].keys() == {
        "id",
        "start",
        "end",
        "old",
        "new",
        "note",
        "source",
        "place",
        "confidence",
    }
    assert record["languages"] == {"talk": "en"}


def test_a_right_transcript_and_one_about_other_things_stay():
    other = "The house on the hill has a graph of the rainfall, and we click on it every morning."
    assert corrected(SAID) == SAID
    assert corrected(other) == other


@pytest.mark.parametrize(
    ("notes", "text"),
    [
        ("Lawrence Culp", "I will now hand the call to Larry Culp for his remarks."),
        (
            "The patient was sent to us with an atrial fibrilation, and is now well.",
            "We treated the atrial fibrillation at once.",
        ),
        ("TwoRains\nterrains", "The model generates new terrains."),
        ("CCD", "We will file it before the SEC's due date."),
        ("Harappan", "The Harappans built their cities of brick."),
        ("IFRS16\nBoeing 737", "We follow IFRS 15, and we fly the Boeing 747."),
        (
            "The plan for decarbonisation is going well.",
            "The plan for decarbonization is going well.",
        ),
        ("Growth in the U.S. was slower than expected.", "growth in the U S was slower"),
    ],
)
def test_what_a_reader_would_mind_never_changes(notes, text):
    assert corrected(text, [notes], notes_strength=100) == text


def test_a_number_word_within_a_name_is_no_number():
    assert corrected("It is the True Rains project.", ["TwoRains"]) == "It is the TwoRains project."


def test_strength_makes_it_bolder_or_more_careful():
    def count(text, strength):
        return len(correct([text], notes_strength=strength).changes["0"])

    doubtful = "The house on the hill has a graph on a wall, and we look at it every morning."
    assert count(HEARD, 1e-4) < count(HEARD, 1)
    assert count(doubtful, 0.01) < count(doubtful, 1000)


def test_doubtful_words_change_sooner_than_sure_ones():
    def strengths_that_change(confidence):
        words = ["we", "looked", "at", "the", "grey", "fauna", "on", "the", "screen"]
        ctm = "".join(f"r 1 {n}.0 1.0 {word} {confidence}\n" for n, word in enumerate(words))
        strengths = [2.0**power for power in range(-6, 7)]
        options = {"transcript_format": "ctm"}
        return sum(
            "grafana" in correct([ctm], notes_strength=s, **options).texts["r"] for s in strengths
        )

    assert strengths_that_change(0.05) > strengths_that_change(1.0)


def test_a_transcript_in_one_case_keeps_it():
    heard = "the logs move to click house and the dashboards stay in graph ana"
    said = "the logs move to ClickHouse and the dashboards stay in Grafana"
    assert corrected(heard) == said
    assert corrected(heard.upper()) == said.upper()
    assert correct([f"u1 {heard}"], transcript_format="kaldi").texts == {"u1": said.lower()}


@pytest.mark.parametrize(
    ("terms", "heard", "said"),
    [
        (
            "章晓明\n鄱阳湖",
            "记者张小明今天在婆阳湖采访了当地的渔民。",
            "记者章晓明今天在鄱阳湖采访了当地的渔民。",
        ),
        (
            "Шереметьево\nКрузенштерн",
            "Мы сегодня утром прилетели в Шериметьево и потом увидели корабль Крузинштерн.",
            "Мы сегодня утром прилетели в Шереметьево и потом увидели корабль Крузенштерн.",
        ),
        (
            "Zoë Marchetti\nTschirnhaus",
            "Wir haben heute mit Frau Schirnhaus über die neuen Häuser und die Kinder gesprochen.",
            "Wir haben heute mit Frau Tschirnhaus über die neuen Häuser und die Kinder gesprochen.",
        ),
    ],
)
def test_other_languages_and_scripts(terms, heard, said):
    assert corrected(heard, [terms]) == said


def test_decomposed_accents_are_no_error():
    text = unicodedata.normalize("NFD", "We will ask Zoë Marchetti about it.")
    assert corrected(text) == text


GERMAN = (
    "Wir haben gestern lange über die Kliniken gesprochen, und die Minuten sind schnell vergangen. "
    "Die Plattform ist direkt am Haus, und der Graf an der Tür hat uns eine Massage empfohlen. "
    "Danach sind wir mit den Kindern nach Hause gegangen und haben zusammen gegessen."
)
WELSH = (
    "Roedd y cyfarfod ddoe yn hir iawn, ac fe wnaethon ni drafod y clinigau a'r platfform newydd. "
    "Mae pawb yn cytuno bod angen mwy o amser arnom cyn gwneud penderfyniad, felly byddwn yn "
    "cyfarfod eto wythnos nesaf gyda'r rheolwyr."
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GERMAN, "the notes are in English and the transcript is in German"),
        (WELSH, "no word frequencies for an unknown language"),
    ],
)
def test_notes_in_another_language_lend_only_their_names(text, message, caplog):
    assert corrected(text) == text
    assert message in caplog.text


@pytest.mark.parametrize("text", ["", " \n", "...", "1 2 3", "[music]", "a"])
def test_a_transcript_without_words_stays(text):
    assert corrected(text) == text


def test_notes_without_terms_change_nothing():
    assert corrected(HEARD, ["the and of"]) == HEARD


def test_each_transcript_has_its_own_notes():
    texts = {"a-1": HEARD, "b-1": HEARD, "c-1": HEARD}
    notes = {"a": NOTES[0], "b": "Angourakis"}
    result = lmadapt_torch.correct(texts, doc_notes=notes, doc_pattern="^.", device="cpu")
    assert result.texts == texts | {"a-1": SAID}


def test_a_long_text_is_corrected_in_windows(monkeypatch):
    monkeypatch.setattr(corrector, "_WINDOW", 3000)
    filler = "It was a long day, and there was not much else that we could do about it. " * 30
    assert corrected(f"{HEARD} {filler}" * 4) == f"{SAID} {filler}" * 4


def test_a_glossary_says_how_a_term_sounds(tmp_path):
    (tmp_path / "terms.csv").write_text("term,sounds like\nFHIR,fire\n")
    assert (
        corrected("We send fire messages.", TermList(tmp_path / "terms.csv"))
        == "We send FHIR messages."
    )


def test_some_of_the_changes_can_be_applied():
    changes = correct([HEARD]).changes["0"]
    kept = [each for each in changes if each.new != "Grafana"]
    result = lmadapt_torch.correct([HEARD], apply={"0": kept}, device="cpu")
    assert result.texts == {"0": SAID.replace("Grafana", "graph ana")}
    with pytest.raises(LmadaptError, match=r"does not have '.*Halverson' at that place"):
        lmadapt_torch.correct([f"Well. {HEARD}"], apply={"0": kept}, device="cpu")
    with pytest.raises(LmadaptError, match="two changes overlap"):
        lmadapt_torch.correct([HEARD], apply={"0": kept * 2}, device="cpu")


def test_tuning_learns_from_corrected_transcripts(tmp_path):
    def meeting(seed, words):
        chance = random.Random(seed)
        starts = ["We looked at", "I have opened", "They would like", "Nobody has seen"]
        return " ".join(f"{chance.choice(starts)} the {words} on day {n}." for n in range(150))

    heard = meeting(0, "grey fauna")
    tune = {str(seed): meeting(seed, "grey fauna") for seed in range(1, 9)}
    references = {name: text.replace("grey fauna", "Grafana") for name, text in tune.items()}
    result = correct([heard], tune=tune, tune_references=references)
    assert result.texts == {"0": meeting(0, "Grafana")}
    result.weights.save(tmp_path / "weights.json")
    assert corrected(heard, weights=tmp_path / "weights.json") == result.texts["0"]
    assert correct([heard], tune=tune, tune_references=tune).texts == {"0": heard}


def test_the_default_weights_carry_their_credit():
    assert "Earnings-21" in default_weights().fitted_on


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade lmadapt"),
        ({"format": "lmadapt-decoding"}, "no weights that `lmadapt correct` saved"),
        ({"networks": []}, "no weights that `lmadapt correct` saved"),
    ],
)
def test_other_weights_are_refused(tmp_path, change, message):
    (tmp_path / "weights.json").write_text(json.dumps(default_weights().model_dump() | change))
    with pytest.raises(LmadaptError, match=message):
        corrected(HEARD, weights=tmp_path / "weights.json")


def test_another_device_gives_the_same(other_device):
    result = lmadapt_torch.correct([HEARD], adapt_to=NOTES, device=other_device)
    assert result.texts == {"0": SAID}
