"""Field types and error reporting that the pydantic models share."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
)

from provisioner_app.core.errors import InputError
from provisioner_app.formats.values.rates import MAX_RATE_BPS, parse_rate

M = TypeVar("M", bound=BaseModel)


def _as_node_id(value: object) -> object:
    # Topology readers also normalise to NFC, so an accented name matches however it was typed.
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return str(value) if type(value) is int else value


def _printable(text: str) -> str:
    if any(char < " " or "\x7f" <= char <= "\x9f" or "\ud800" <= char <= "\udfff" for char in text):
        raise ValueError("control characters are not allowed")
    return text


Rate = Annotated[
    int,
    BeforeValidator(parse_rate),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "number", "minimum": 1, "maximum": MAX_RATE_BPS},
                {"type": "string"},
            ],
            "examples": ["10Gbps"],
        },
        mode="validation",
    ),
]
Text = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
NodeId = Annotated[Text, BeforeValidator(_as_node_id, json_schema_input_type=Text | int)]
Money = Annotated[float, Field(ge=0, le=1e15, strict=True)]


class Model(BaseModel):
    """The base of our models. It refuses unknown fields, and numbers that are not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def validate(model: type[M], data: object) -> M:
    """An instance of the model, or an `InputError` that names the first bad field."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt field also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise input_error(first) from None


def input_error(detail: Mapping[str, Any]) -> InputError:
    """Turn one of pydantic's error details into an `InputError`, with our own wording."""
    place = [str(part) for part in detail["loc"]]
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        place += [cause.field] if cause.field else []
        message = cause.message
    else:
        message = {
            "extra_forbidden": "unknown field",
            "missing": "this field is required",
            "model_type": "expected an object",
        }.get(detail["type"]) or str(cause or detail["msg"][0].lower() + detail["msg"][1:])
    return InputError(message, ".".join(place) or None)
