"""How a switch can fail."""


class SwitchError(Exception):
    """A switch or its database refused, timed out or is not connected."""
