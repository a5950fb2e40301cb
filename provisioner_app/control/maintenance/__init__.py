"""Planned maintenance. `desk` announces and cancels windows; `outlook` foresees their effects."""
