"""The error that every layer raises for bad input."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause; `field` names the place, if any."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {message}" if field else message)
        self.message = message
        self.field = field
