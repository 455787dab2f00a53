"""Weights for the fewest errors, by minimising the errors expected under each list's softmax."""

from torch import Tensor

from lmadapt_torch.nbest import minimum_risk
from lmadapt_torch.nbest.minimum_risk import Fit
from lmadapt_torch.progress import progress
from lmadapt_torch.rescore.features import Rescorer
from lmadapt_torch.rescore.weights import RescoringWeights

_SCALES = (0.25, 1.0, 4.0)  # of the default posterior scale


def tune_weights(rescorer: Rescorer, errors: Tensor) -> RescoringWeights:
    """Fits the weights to errors [hypotheses].

    The static weights are tuned on their own, as a fair baseline.
    """
    lists = rescorer.lists
    default = rescorer.default_weights()
    adapters = rescorer.model.adapters
    static = minimum_risk(lists, errors, lambda _: rescorer.static_features, default.static).weights
    if not adapters:
        return RescoringWeights(static=static)
    start = static | {"gain": static["static"]} | rescorer.default_term_weights()

    def at(scale: float) -> tuple[Fit, float]:
        shares = rescorer.shares(scale)
        return minimum_risk(
            lists,
            errors,
            lambda factors: rescorer.mixed_features(shares, factors),
            start,
            len(adapters),
        ), scale

    fits = [at(default.posterior_scale * scale) for scale in progress(_SCALES, "tuning")]
    best, scale = min(fits, key=lambda fit: fit[0].loss)
    mixer = dict(zip(adapters, best.factors, strict=True))
    weights = RescoringWeights(
        static=static, adapted=best.weights, mixer=mixer, posterior_scale=scale
    )
    if rescorer.settings.interpolation == "mixer":
        return weights
    features = rescorer.adapted_features(weights)
    adapted = minimum_risk(lists, errors, lambda _: features, start).weights
    return weights.model_copy(update={"adapted": adapted})
