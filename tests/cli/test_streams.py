"""Standard input and output, pipes, signals, and the options for reading."""

import gzip
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import lmadapt_torch
from lmadapt_torch.cli import main
from tests.support.lists import noisy_lists, write_records
from tests.support.processes import LMADAPT, finish, start

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs its signals and devices")


def piped(line, data):
    return CliRunner().invoke(main, line, input=data, catch_exceptions=False)


def test_standard_input_reads_as_a_file_does(run, model_folder):
    text, expected = Path("test.txt").read_text(), run(f"eval {model_folder} test.txt").stdout
    records = "".join(json.dumps({"text": own}) + "\n" for own in text.split("\n\n"))
    for data in (text, gzip.compress(text.encode()), records):
        assert piped(f"eval {model_folder} -", data).stdout == expected
    lists = write_records(Path("lists.jsonl"), noisy_lists(2, 0)).read_text()
    assert (
        piped(f"rescore {model_folder} -", lists).stdout
        == run(f"rescore {model_folder} lists.jsonl").stdout
        != ""
    )
    assert (
        piped("wer - lists.jsonl", lists).stdout == run("wer lists.jsonl lists.jsonl").stdout != ""
    )


def test_a_pipeline_from_text_to_arpa(run):
    piped("train - -o model --config static", "a b\n")
    arpa = run("export model -o -").stdout
    assert float(piped("score - test.txt", arpa).stdout.split()[0]) == pytest.approx(
        float(run("score model test.txt").stdout.split()[0]), abs=1e-3
    )


def test_the_reading_options_reach_every_file_and_end_with_the_command(run):
    Path("a.dat").write_text("n;body\n1;été chaud\n", "cp1252")
    options = "--encoding cp1252 --text-field body --corpus-format csv"
    run(f"train a.dat -o model --config static {options}")
    scored = json.loads(run(f"score model a.dat --adapt-to a.dat --json {options}").stdout)
    assert scored["words"] == ["été", "chaud"] == list(lmadapt_torch.load("model").vocabulary)[3:]
    assert "--encoding" in run("eval model a.dat").stderr
    assert "no known encoding" in run("eval model a.dat --encoding klingon").stderr
    python = {"encoding": "cp1252", "text_field": "body", "corpus_format": "csv"}
    assert lmadapt_torch.load("model").eval("a.dat", **python).tokens == 3
    with pytest.raises(TypeError, match="text_feld"):
        lmadapt_torch.load("model").eval("a.dat", text_feld="body")


def test_json_has_no_infinity(run):
    Path("lm.arpa").write_text("\\data\\\n\\1-grams:\n-inf <unk>\n-99 <s>\n0 </s>\n\\end\\\n")
    assert json.loads(run("eval lm.arpa test.txt --json").stdout)["perplexity_with_oov"] is None


def test_a_users_text_cannot_steer_the_terminal(run):
    Path("odd.txt").write_text(Path("train.txt").read_text().replace("a1", "\x1b]0;a1\x07"))
    run("train odd.txt -o model --set adapters=topics --set topics.max_share=0.5")
    assert "\\x1b]0;a1\\x07" in run("topics model -n 30").stdout
    assert "\\x1b]0;" in run("eval model '\x1b]0;x'").stderr


@on_linux
def test_a_closed_pipe_a_full_disk_and_ctrl_c(run, model_folder):
    os.mkfifo("waiting")
    with Path("/dev/full").open("w") as device:
        full = start([*LMADAPT, "score", model_folder, "test.txt"], stdout=device)
    closed = start([*LMADAPT, "score", model_folder, "test.txt"])
    closed.stdout.close()
    stopped = start(
        [*LMADAPT, "train", "waiting", "-o", "model"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with Path("waiting").open("w"):
        stopped.send_signal(signal.SIGINT)
        assert finish(stopped) == (130, "")
    assert (closed.wait(60), closed.stderr.read()) == (141, "")
    assert finish(full) == (1, "error: the output: No space left on device.\n")


@pytest.mark.long
def test_a_command_ends_in_silence_with_triton_loaded_and_runs_its_exit_handlers(tmp_path):
    pytest.importorskip("triton")
    code = """
import atexit, lmadapt_torch.cli.program as program
@program.main.command()
def probe():
    import triton
    atexit.register(print, "cleaned up")
    raise SystemExit(3)
program.run()
"""
    done = subprocess.run([sys.executable, "-c", code, "probe"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (3, "cleaned up\n", "")
