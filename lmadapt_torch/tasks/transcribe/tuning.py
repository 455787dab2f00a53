"""Fitting the weights on recordings that have references."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa

from lmadapt_torch.errors import LmadaptError, notice, suppress_notices
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.search import DecodingWeights
from lmadapt_torch.search.ctc.frames import ScoreSet
from lmadapt_torch.search.ctc.passes import CtcDecoder
from lmadapt_torch.tasks.decode.job import Decoding
from lmadapt_torch.tasks.inputs import Utterances
from lmadapt_torch.tasks.transcribe.job import Job
from lmadapt_torch.tasks.transcribe.spool import Spool
from lmadapt_torch.tasks.transcribe.stages import End, Meter, Task, in_batches
from lmadapt_torch.tasks.transcribe.transcriber import Engine, Transcription
from lmadapt_torch.tensors import to_host
from lmadapt_torch.transcript import Segment, join_texts
from lmadapt_torch.transcript.scoring.error_rates import error_rate, normalise_transcripts

_SCALES = (1, 0.5, 1.5, 2.25)  # the first wins a tie


def tuned_weights(engine: Engine, job: Job, protocol: str) -> DecodingWeights:
    """A CTC search gives N-best lists with features, on which each weight can be fitted.

    For any other recogniser, one factor on all the weights is chosen.
    """
    assert job.dev is not None and job.dev.references is not None
    references = normalise_transcripts(job.dev.references)
    dev_job = replace(job, audio=replace(job.dev, references=None), dev=None, output=None)
    dev = Transcription(engine, dev_job, protocol)
    if engine.recogniser.has_frame_scores:
        return _each_weight(dev, references)
    return _one_factor(engine, dev, references)


def _each_weight(dev: Transcription, references: pa.Array) -> DecodingWeights:
    """Each recording is one utterance, since its reference cannot be cut where the audio is."""
    job = dev.job
    language = None
    files: dict[str, Path] = {}
    with tempfile.TemporaryDirectory(prefix="lmadapt-", ignore_cleanup_errors=True) as folder:
        for name, tasks in groupby(_tasks(dev), lambda task: task.recording):
            scores = []
            for task in tasks:
                language = task.language
                scores.append(to_host(task.output.states.half()))
            files[name] = Path(folder) / f"{len(files)}.npy"
            np.save(files[name], np.concatenate(scores))
        rows = _rows(dev, list(files))
        if (prepared := dev.biasing.prepared(language)) is None:
            raise LmadaptError(f"in the language '{language}', tuning needs notes or a --model.")
        name = job.audio.name
        score_set = ScoreSet(name, list(files), [(path, None) for path in files.values()])
        utterances = Utterances(
            name, string_array(files), job.audio.docs.take(rows), references.take(rows)
        )
        decoder = CtcDecoder(prepared.setup, dev.beam)
        decoding = Decoding(decoder, dev.protocol, job.notes, job.request.unit)
        return decoding.tune(score_set, utterances, prepared.weights)


def _one_factor(engine: Engine, dev: Transcription, references: pa.Array) -> DecodingWeights:
    if dev.protocol == "static":
        name = engine.recogniser.name
        raise LmadaptError(f"'{name}' has no weights to tune without notes. Give --adapt-to.")
    candidates = [_scaled(dev.biasing.weights, scale) for scale in _SCALES]
    texts: list[dict[str, list[str]]] = [defaultdict(list) for _ in candidates]
    with Spool(with_samples=engine.recogniser.needs.samples) as spool:
        for batch in in_batches(_tasks(dev), dev.batch_size):
            for task in dev.search.with_own(batch):
                spool.put(len(spool), task)
        for weights, by_recording in zip(candidates, texts, strict=True):
            trial = Transcription(engine, replace(dev.job, weights=weights), dev.protocol)
            tasks = (spool.get(key, engine.recogniser.device) for key in range(len(spool)))
            with suppress_notices():  # the run itself gives them
                for item in trial.decoded(tasks):
                    if isinstance(item, Segment):
                        by_recording[item.recording].append(item.text)
    wanted = references.take(_rows(dev, list(texts[0])))
    errors = []
    for by_recording in texts:
        output = normalise_transcripts(string_array(map(join_texts, by_recording.values())))
        rate = error_rate(wanted, output, dev.job.request.unit, engine.recogniser.device)
        errors.append(rate.errors)
    return candidates[errors.index(min(errors))]


def _tasks(dev: Transcription) -> Iterator[Task]:
    with Meter(dev.job.audio.seconds, "tuning on") as meter:
        for item in meter.encoded(dev.tasks()):
            if isinstance(item, Task):
                yield item
            elif isinstance(item, End) and item.error:
                notice(f"{item.error} The rest of it is not tuned on.")


def _rows(dev: Transcription, names: list[str]) -> list[int]:
    if not names:
        raise LmadaptError("the audio to tune on holds no speech.")
    return [dev.job.audio.rows[name] for name in names]


def _scaled(weights: DecodingWeights, scale: float) -> DecodingWeights:
    adapted = {name: scale * weight for name, weight in weights.adapted.items()}
    return weights.model_copy(update={"adapted": adapted})
