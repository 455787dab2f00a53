"""Which protocol a call runs under, given what was asked and what the model has."""

from typing import cast

from lmadapt_torch.adapt import AdaptedProtocol, AdaptiveModel, MaxentAdapter
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.nbest import RescoringWeights
from lmadapt_torch.text import StringTable


def scoring_protocol(
    model: AdaptiveModel, name: str | None, has_notes: bool
) -> AdaptedProtocol | None:
    """None stands for `static`."""
    if name is None:
        name = "given" if has_notes else "causal" if model.adapters else "static"
    if name not in (offered := ["static", *(model.mixers or ("causal", "given"))]):
        raise LmadaptError(f"this model has no protocol '{name}'. It has: {', '.join(offered)}.")
    if (name == "given") != has_notes:
        raise LmadaptError("the protocol 'given' and a text to adapt to (--adapt-to) go together.")
    return None if name == "static" else cast(AdaptedProtocol, name)


def topic_labels(model: AdaptiveModel) -> StringTable:
    """The topics' names, for `labels`: that is `self`, with the max-ent model told each topic."""
    maxent = model.adapters.get("maxent")
    if not isinstance(maxent, MaxentAdapter) or not len(maxent.names):
        raise LmadaptError("the protocol 'labels' needs a max-ent model of labelled topics.")
    return maxent.names


def rescoring_adapts(
    model: AdaptiveModel, name: str | None, has_notes: bool, weights: RescoringWeights | None
) -> bool:
    """True for `first-pass`, and False for `static`."""
    if name is None:
        adapts = bool(weights.adapted if weights else model.adapters)
        name = "first-pass" if adapts or has_notes else "static"
        if name == "static" and weights is None:
            notice("this model has no adapters. To adapt it even so, give --protocol first-pass.")
    if name == "static" and not has_notes:
        return False
    if name != "first-pass":
        raise LmadaptError(
            "rescoring has the protocol 'first-pass', and 'static' if there is no --adapt-to."
        )
    if model.adapters and "given" not in model.mixers:
        raise LmadaptError("to rescore, train this model with 'given' among its mixer.protocols.")
    return True
