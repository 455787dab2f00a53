"""What was said stays: a change that could alter it is only suggested."""

import csv
from pathlib import Path

import pytest

import lmadapt_torch
from lmadapt_torch.correction.word_pairs import are_opposed, sound_alike, sound_the_same

pytest.importorskip("jellyfish")
pytest.importorskip("wordfreq")
FAULTS = Path(__file__).parents[3] / "shared/faults/correcting"

RIGHT = [
    ("Hypertension is the silent killer.", "After the dose he had hypotension."),
    ("Hypophosphatemia\nTetany", "The test showed hyperphosphatemia."),
    ("The muscle adducts the thigh.", "This one abducts the thigh."),
    ("The claim is unfounded and irrelevant.", "The claim is founded, and it is not relevant."),
    ("The picture is atypical. The anion is large.", "It is a typical case, with an ion."),
    ("Ileum\nFemur\nPatella", "The ilium is a bone."),
    ("We give clonidine at night.", "We give clozapine at night, and then clonazepam."),
    ("The chip has 16 megabits of ROM and a GPU.", "It has 16 megabytes of RAM and a CPU."),
    ("Dose it in nanograms.", "Dose it in milli grams."),
    ("The enzyme needs NADH and GTP.", "The enzyme needs NADPH and A T P."),
    ("Francesca Moretti\nPaula Lindqvist", "Francesco Moretti came with Paul Lindqvist."),
    ("We flew to Iran and then to Zambia last year.", "They flew to Iraq and to Gambia in May."),
    ("We shipped it to Slovenia last year.", "We sold it in Slovakia in May."),
    ("The blood stores ferritin, and we read aloud.", "It is very thin, and it bears a load."),
    ("Grafana\nClickHouse", "Open /etc/graphana/x.ini or click_house.py, and ping @graphana."),
    ("Die Exportquote ist größer als die andere.", "Die Importquote ist ein großer Teil davon."),
    ("La dosis es intravenosa y muy alta.", "No es una dosis intramuscular, ni es muy alta."),
    ("우리는 이 방법을 사영하였다 그리고 끝났다", "우리는 그 방법을 사용하였다 그리고 끝났다"),
]


def correct(text, notes, **options):
    return lmadapt_torch.correct([text], adapt_to=[notes], device="cpu", **options)


@pytest.mark.parametrize(("notes", "text"), RIGHT)
def test_a_right_transcript_stays_in_any_case(notes, text):
    assert correct(text, notes).texts["0"] == text
    for cased in (text.lower(), text.upper()):
        assert correct(cased, notes).texts["0"].lower() == cased.lower()


@pytest.mark.parametrize(("notes", "text"), RIGHT[:12])
def test_no_strength_swaps_like_for_like(notes, text):
    assert correct(text, notes, notes_strength=30).texts["0"] == text


@pytest.mark.skipif(not FAULTS.is_dir(), reason="needs the shared inputs")
def test_the_known_faults():
    with (FAULTS / "right-already.tsv").open(encoding="utf-8") as file:
        for notes, text in list(csv.reader(file, delimiter="\t"))[1:]:
            assert correct(text, notes.replace(" / ", "\n")).texts["0"] == text
    found = lmadapt_torch.correct(FAULTS / "ten-times.txt", adapt_to=FAULTS / "terms.txt")
    assert found.texts["ten-times"].count("Grafana") == 10


def test_a_suggestion_has_its_confidence_and_can_be_applied():
    notes, text = "Rajesh Krishnan\nGrafana", "Ramesh Krishnan has opened graph ana."
    result = correct(text, notes)
    assert result.texts["0"] == "Ramesh Krishnan has opened Grafana."
    (suggestion,) = result.suggestions["0"]
    assert suggestion.new == "Rajesh" and 0 < suggestion.confidence < 1
    assert "Ramesh → Rajesh (" in str(result)
    everything = "Rajesh Krishnan has opened Grafana."
    assert correct(text, notes, apply_all=True).texts["0"] == everything
    chosen = {"0": [suggestion, *result.changes["0"]]}
    assert lmadapt_torch.correct([text], apply=chosen).texts["0"] == everything


def test_weak_notes_turn_changes_into_suggestions():
    usual, weak = (correct("Open graph ana.", "Grafana", notes_strength=s) for s in (1, 1e-3))
    assert weak.suggestions == usual.changes != weak.changes


def test_a_name_that_is_always_misheard_in_one_way_is_always_mended():
    text = " ".join(f"On day {n} we looked at graph ana, and it was slow." for n in range(40))
    assert correct(text, "Grafana\nOkonkwo").texts["0"] == text.replace("graph ana", "Grafana")


def test_a_users_own_sound_is_followed_whatever_it_means():
    notes = "hypertension (sounds like: hypotension)"
    assert correct("It is hypotension.", notes, notes_strength=0.01).changes["0"]


@pytest.mark.parametrize(
    ("notes", "heard", "written"),
    [
        ("Tachycardia is common here.", "She had tacky cardia.", "She had tachycardia."),
        ("Warning: Bradycardia follows quickly.", "We saw bradycardia.", None),
        ("Metformin\nOkonkwo\nGrafana", "We gave metformin.", None),
        ("Estoppel\nTort\nLaches", "It rests on estoppel.", None),
        ("Term\nBlood Pressure\nHeart Rate", "Take her blood pressure and heart rate.", None),
        ("Voltage-Gated Channel\nG1 Phase", "A voltage-gated channel, in the G1 phase.", None),
        ("Farming in EURASIA\nRivers", "It spread through Eurasia.", None),
        ("ribosomal RNA\nosmosis", "Ribosomal RNA is folded.", None),
        ("Grafana draws the charts for all of us.", "Open graph ana.", "Open Grafana."),
        ("Grafana\nOkonkwo", "Open grafana.", "Open Grafana."),
    ],
)
def test_a_word_takes_only_capitals_that_are_its_own(tmp_path, notes, heard, written):
    (path := tmp_path / ("a.csv" if notes.startswith("Term") else "a.txt")).write_text(notes)
    assert lmadapt_torch.correct([heard], adapt_to=path).texts["0"] == (written or heard)


def test_relations_between_spellings():
    assert sound_the_same("Monroe", "Monro") and not sound_the_same("venae", "vena")
    assert sound_alike("Connolly", "Connelly") and not sound_alike("Daniel", "Daniela")
    assert are_opposed("milligrams", "microgram") and not are_opposed("Karif", "Kharif")
