"""The commands that work on switches: `discover`, `classify` and `lab`."""
