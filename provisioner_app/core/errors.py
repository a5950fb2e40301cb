"""The errors that any layer may raise."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause; `field` names the place, if any."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {message}" if field else message)
        self.message = message
        self.field = field


class PolicyError(Exception):
    """A user's own policy raised an exception or gave a wrong answer, which was not carried out."""

    def __init__(self, policy: str, cause: str) -> None:
        super().__init__(policy, cause)
        self.policy, self.cause = policy, cause

    def __str__(self) -> str:
        return f"policy {self.policy}: {self.cause}"
