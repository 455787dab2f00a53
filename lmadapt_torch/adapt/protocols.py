"""Which protocol a call runs under, given what was asked and what the model has."""

from typing import Literal, cast

from lmadapt_torch.adapt.adapters.maxent import MaxentAdapter
from lmadapt_torch.adapt.model import AdaptiveModel
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.text import StringTable

_MAX_STRENGTH = 1000
AdaptedProtocol = Literal["causal", "given", "self"]


def scoring_protocol(
    model: AdaptiveModel, name: str | None, has_notes: bool
) -> AdaptedProtocol | None:
    """The protocol to score under. None stands for `static`."""
    if name is None and has_notes:
        name = "given"
    elif name is None:
        name = "causal" if model.adapters else "static"
    if name not in (offered := ["static", *(model.mixers or ("causal", "given"))]):
        raise LmadaptError(f"this model has no protocol '{name}'. It has: {', '.join(offered)}.")
    if (name == "given") != has_notes:
        raise LmadaptError("the protocol 'given' and a text to adapt to (--adapt-to) go together.")
    return None if name == "static" else cast(AdaptedProtocol, name)


def topic_labels(model: AdaptiveModel) -> StringTable:
    """The topics' names, for `labels`: that is `self`, with the max-ent model told each topic."""
    maxent = model.find_adapter(MaxentAdapter)
    if maxent is None or not len(maxent.names):
        raise LmadaptError("the protocol 'labels' needs a max-ent model of labelled topics.")
    return maxent.names


def stream_adapts(model: AdaptiveModel, name: str | None, has_notes: bool) -> bool:
    """Whether a stream's protocol is `causal`, and not `static`."""
    if name not in (None, "static", "causal"):
        raise LmadaptError(f"a stream is static or causal, not '{name}'.")
    name = name or ("causal" if has_notes else None)
    return scoring_protocol(model, name, has_notes=False) is not None


def checked_strength(strength: float, has_notes: bool) -> float:
    if not 0 < strength <= _MAX_STRENGTH:
        raise LmadaptError(
            f"the notes' strength must be above 0 and at most {_MAX_STRENGTH}, not {strength}."
        )
    if strength != 1 and not has_notes:
        notice("there are no notes, so --notes-strength is not used.")
    return strength if has_notes else 1
