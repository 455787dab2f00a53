"""Models among processes."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import lmadapt_torch
from tests.support.texts import topical_documents

TEST = topical_documents(2, seed=3)


def described(model):
    return list(model.vocabulary), model.score(TEST).tolist(), model.retrieve("a1 a2")[0].doc


@pytest.mark.parametrize(
    "method", [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()]
)
def test_a_model_can_be_handed_to_a_pool(model_folder, method):
    model = lmadapt_torch.load(model_folder, device="cpu")
    before = described(model)
    with multiprocessing.get_context(method).Pool(1) as pool:
        found = pool.map_async(described, [model, model]).get(120)
    for words, scores, document in [*found, described(model)]:
        assert (words, document) == before[::2] and scores == pytest.approx(before[1])


def test_loads_during_saves_get_one_whole_model(tmp_path):
    models = [
        lmadapt_torch.train([text], config="static", device="cpu") for text in ("a b", "c d e")
    ]
    models[0].save(folder := tmp_path / "model")
    done = threading.Event()

    def keep_saving(model):
        while not done.is_set():
            model.save(folder)

    with ThreadPoolExecutor(2) as pool:
        savers = [pool.submit(keep_saving, model) for model in models]
        try:
            loaded = [lmadapt_torch.load(folder, device="cpu") for _ in range(40)]
        finally:
            done.set()
    assert [saver.result() for saver in savers] == [None, None]
    wanted = {len(model.vocabulary): model.score(["a c"]).tolist() for model in models}
    assert all(each.score(["a c"]).tolist() == wanted[len(each.vocabulary)] for each in loaded)
