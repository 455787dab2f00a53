"""What the results of rescoring and of decoding share: a comparison with the static model."""

from collections.abc import Mapping
from typing import Any, ClassVar

from lmadapt_torch.nbest.choice import Choice
from lmadapt_torch.nbest.error_rates import Comparison


class AdaptedChoice(Choice):
    """A subclass has the field `protocol`."""

    protocol: str
    _FIRST: ClassVar[str]  # the name of the error rate before any model was used
    _FINAL: ClassVar[str]

    @property
    def static_wer(self) -> float | None:
        return self._percent("static")

    @property
    def wer(self) -> float | None:
        return self._percent(self._FINAL)

    @property
    def oracle_wer(self) -> float | None:
        return self._percent("oracle")

    @property
    def against_static(self) -> Comparison | None:
        return self._against(self._FINAL, "static")

    def _record(self, more: Mapping[str, Any]) -> dict[str, Any]:
        figures = f"{self._FIRST}_wer", "static_wer", "wer", "oracle_wer", "against_static"
        return {"protocol": self.protocol, **self._summary(figures), **more}

    def _described(self, retrieved: str | None) -> str:
        test = None if self.protocol == "static" else self.against_static
        return self._lines(
            {"against static": test, "protocol": self.protocol, "retrieved": retrieved}
        )
