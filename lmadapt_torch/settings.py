"""The base of every section of the config."""

from typing import Any, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Settings(BaseModel):
    """Validated and immutable. An unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )

    @field_validator("*", mode="before")
    @classmethod
    def _listed(cls, value: Any, info: ValidationInfo) -> Any:
        """A list may also be one value, or values between commas."""
        if get_origin(cls.model_fields[info.field_name or ""].annotation) is not tuple:
            return value
        if isinstance(value, str):
            return [item.strip() for item in value.split(",")]
        return [value] if isinstance(value, int | float) else value

    def to_stored(self) -> dict[str, Any]:
        """The settings as JSON. The keys are the config's, which no release renames."""
        return self.model_dump(mode="json")
