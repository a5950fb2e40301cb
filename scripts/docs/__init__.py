"""Writes the parts of the manual that come from the code. `make docs` runs this package."""
