import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import click
import pytest
import sentencepiece
from click.testing import CliRunner

import lmadapt_torch
from docs import make_reference
from lmadapt_torch.adapt import ADAPTERS
from lmadapt_torch.cli import main
from lmadapt_torch.tasks.config import Config, presets
from tests.support.interface import commands
from tests.support.lists import noisy_lists, write_records
from tests.support.recognisers import RATE, tones
from tests.support.speech import write_speech
from tests.support.texts import topical_documents, write_pdf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def first_column(page):
    cells = re.findall(r"^\| (.*?) \|", (ROOT / "docs" / page).read_text(), re.M)
    return set(re.findall(r"`([\w.-]+)", " ".join(cells)))


def test_every_config_key_and_preset_is_documented():
    keys = {
        name if inner is None else f"{name}.{inner}"
        for name, section in Config().model_dump().items()
        for inner in (section if isinstance(section, dict) else [None])
    }
    assert first_column("configuration.md") == keys | presets().keys()


@pytest.mark.parametrize("name", make_reference.entries())
def test_every_argument_is_explained(name):
    entry = make_reference.entries()[name]
    explained = [each.arg_name for each in make_reference.arguments(entry)]
    assert explained == list(make_reference.parameters(entry))


def test_the_reference_is_that_of_the_docstrings():
    assert (ROOT / "docs/reference.md").read_text("utf-8") == make_reference.page(), "make docs"


def test_every_command_is_documented():
    assert first_column("commands.md") >= main.commands.keys()


def test_every_flag_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    documented = set(re.findall(r"(?<![\w-])--?\w[\w-]*", text))
    for name, command in commands().items():
        for option in command.params:
            is_documented = bool(documented & set(option.opts))
            assert is_documented or option.opts[0][0] != "-", (name, option.opts)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def examples(page):
    """Commands, in blocks or in the last column of a table, and blocks of Python."""
    pattern = r"^lmadapt (.*)|\| `lmadapt (.*)` \|$|^```python\n((?s:.*?))```"
    return re.findall(pattern, page.read_text(), re.M)


@pytest.fixture(scope="module")
def files(tmp_path_factory, model_folder, recognisers):
    """Whatever the examples take for granted."""
    folder, texts = tmp_path_factory.mktemp("manual"), topical_documents(30, seed=1)
    shutil.copytree(model_folder, folder / "news")
    (folder / "articles").mkdir()
    for number, text in enumerate(texts):
        (folder / "articles" / f"{number}.txt").write_text(text)
    for seed, name in enumerate(["train", "meetings", "test", "notes", "agenda"], 2):
        (folder / f"{name}.txt").write_text("\n\n".join(topical_documents(21, seed)))
    for name, own in {"news": texts, "held-out": topical_documents(9, seed=2)}.items():
        write_records(folder / f"{name}.jsonl", [{"text": text} for text in own])
    for name, own in {"general": texts, "medical": texts[::3]}.items():
        lmadapt_torch.train(own, config="static", device="cpu").export(folder / f"{name}.arpa")
    for seed, name in enumerate(["train-lists", "dev-lists", "lists"]):
        write_records(folder / f"{name}.jsonl", lists := noisy_lists(3, seed))
    (folder / "references.trn").write_text("".join(f"{r['ref']} ({r['id']})\n" for r in lists))
    write_records(folder / "typed.jsonl", [{"text": "a1 a2", "reading": "x y"}])
    write_speech(folder, 3)
    shutil.copytree(folder / "scores", folder / "dev-scores")
    write_records(folder / "notes.jsonl", [{"id": f"d{n}", "text": texts[n]} for n in range(3)])
    (folder / "calls").mkdir()
    for name in ("talk.mp3", "calls/d0.flac", "calls/d1.wav"):
        pytest.importorskip("soundfile").write(folder / name, tones("the a1"), RATE)
    write_pdf(folder / "slides.pdf", ["The a1 of Zoe.", "We use Grafana."])
    for name, tiny in {
        "openai/whisper-small": "whisper",
        "facebook/wav2vec2-base-960h": "ctc",
    }.items():
        shutil.copytree(recognisers / tiny, folder / name)  # a folder comes before the hub
    for name, term in {
        "talk.srt": "Grafanna",
        "old.srt": "Graphana",
        "old-fixed.srt": "Grafana",
    }.items():
        (folder / name).write_text(f"1\n00:00:01,000 --> 00:00:02,000\nWe use {term}.\n")
    (folder / "lexicon.txt").write_text("b1 xy\n")
    (folder / "words.txt").write_text("a1\na2\nthe\n")
    sentencepiece.SentencePieceTrainer.train(
        input=folder / "train.txt", model_prefix=folder / "decoder", vocab_size=30, minloglevel=2
    )
    return folder


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page.stem != "integrations"],  # it has its own
    ids=lambda page: page.stem,
)
def test_the_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "manual"))
    names = {"__name__": __name__}
    for in_block, in_table, code in examples(page):
        if code:
            exec(code, names)
            continue
        words = shlex.split(in_block or in_table, comments=True)
        result = CliRunner().invoke(main, [*words, "--device", "cpu"], catch_exceptions=False)
        assert result.exit_code == 0, (words, result.stderr)
        assert "-o" not in words or Path(words[words.index("-o") + 1]).exists()


@pytest.mark.installed
@pytest.mark.skipif("LMADAPT_INSTALLED" not in os.environ, reason="`make test-installed` runs it")
def test_the_readme_runs_in_a_new_environment_without_a_warning(files, tmp_path):
    """With the real recogniser, where there is speech for it."""
    programs = Path(os.environ["LMADAPT_INSTALLED"]).absolute()
    folder = shutil.copytree(files, tmp_path / "manual")
    if has_speech := shutil.which("espeak-ng") is not None:
        shutil.rmtree(folder / "openai")
        speak = ["espeak-ng", "-s", "140", "-w", folder / "talk.mp3", "We use Grafana every day."]
        subprocess.run(speak, check=True)
    for line, _, code in [("demo", "", ""), *examples(ROOT / "README.md")]:
        words = ["python", "-c", code] if code else ["lmadapt", *shlex.split(line, comments=True)]
        result = subprocess.run(
            [programs / words[0], *words[1:]],
            cwd=folder,
            env=os.environ | {"PYTHONWARNINGS": "error", "PYTHONPATH": ""},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0 and "Warning" not in result.stderr, (words, result.stderr)
    assert not has_speech or "every day" in (folder / "corrected.srt").read_text().lower()


def test_each_help_page_is_whole_and_its_examples_run(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "help"))
    shutil.copy("references.trn", "first-pass.trn")
    lines = {}
    for name, command in commands().items():
        page = CliRunner().invoke(main, [*name.split(), "--help"], terminal_width=80).stdout
        assert all(each.help for each in command.params if isinstance(each, click.Option)), name
        assert " MODEL" not in page.partition("\n")[0] or re.search("MODELS? (is|are) ", page), name
        found = re.findall(r"^ +lmadapt (.*)", page, re.M)
        assert found, name
        lines |= dict.fromkeys(found)
    for line in sorted(
        lines.keys() - {"demo"}, key=lambda line: (line.startswith("train"), "apply" in line, line)
    ):
        result = CliRunner().invoke(
            main, [*shlex.split(line), "--device", "cpu"], catch_exceptions=False
        )
        assert result.exit_code == 0, (line, result.stderr)


def test_the_help_names_every_preset_and_cuts_no_summary_short():
    page = CliRunner().invoke(main, ["train", "--help"]).stdout
    listed = page.partition("Presets for --config:\n")[2].partition("\n\n")[0]
    assert {line.split()[0] for line in listed.splitlines()} == presets().keys()
    assert "Raw prose needs --tokenizer words" in page
    for words in (["--help"], ["rerank", "--help"]):
        assert (
            "..."
            not in CliRunner()
            .invoke(main, words, terminal_width=78)
            .stdout.partition("Commands:")[2]
        )


def test_the_example_of_an_adapter_needs_one_line(monkeypatch, tmp_path):
    names = {"__name__": __name__}
    exec(examples(ROOT / "docs/architecture.md")[0][2], names)
    texts, test = topical_documents(30, seed=1), topical_documents(3, seed=3)
    with monkeypatch.context() as patch:
        patch.setitem(ADAPTERS, "flat", names["FlatAdapter"])
        settings = {"adapters": ["flat"], "flat.power": 0}
        model = lmadapt_torch.train(texts, set=settings, output=tmp_path / "flat")
        lmadapt_torch.train(texts, config="static", output=tmp_path / "static")
        assert model.core.adapters["flat"].probs.unique().numel() == 1
        assert float(model.next_log_probs(["a1"]).exp().sum()) == pytest.approx(1, abs=1e-4)
        assert lmadapt_torch.load(tmp_path / "flat").score(test).equal(model.score(test))
        with pytest.raises(lmadapt_torch.LmadaptError, match=r"Did you mean 'flat.power'"):
            lmadapt_torch.train(texts, set={"flat.powr": 1})
    assert lmadapt_torch.load(tmp_path / "static").config.adapters == ()
    with pytest.raises(lmadapt_torch.LmadaptError, match="needs the adapter 'flat'"):
        lmadapt_torch.load(tmp_path / "flat")
