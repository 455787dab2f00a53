import json
from pathlib import Path

from tests.support.speech import write_speech


def test_decode_prints_text_lists_or_a_summary(run, model_folder):
    texts = write_speech(Path(), 3)
    command = f"decode {model_folder} scores --labels vocab.json --doc-pattern (.*)-"
    lines = run(command).stdout.splitlines()
    assert [line.split()[0] for line in lines] == list(texts)
    assert len(json.loads(run(f"{command} -n 2").stdout.splitlines()[0])["hyps"]) <= 2
    tuned = run(
        f"{command} --references text --tune scores --save-weights w.json -o out.trn --json"
    )
    summary = json.loads(tuned.stdout)
    assert summary["greedy_wer"] > summary["static_wer"] >= summary["wer"]
    assert summary["against_static"].keys() == {"difference", "interval", "p_value"}
    assert json.loads(run("wer text out.trn --json").stdout)["wer"] == summary["wer"]
    assert json.loads(run(f"{command} --references text --weights w.json --json").stdout) == summary


def test_each_text_to_adapt_to_counts(run, model_folder):
    Path("a.txt").write_text("the Zoe of a1")
    Path("b.txt").write_text("the Zed of a2")
    assert (
        run(f"export {model_folder} --adapt-to a.txt --adapt-to b.txt -o out.arpa").exit_code == 0
    )
    assert {"zoe", "zed"} <= set(Path("out.arpa").read_text().split())
