"""Who may call: the token file, and the check that each request passes first."""
