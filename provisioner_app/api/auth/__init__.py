"""Authentication: the token file, and the check that every request passes first."""
