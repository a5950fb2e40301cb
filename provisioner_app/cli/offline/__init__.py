"""The commands that need no controller: `decide`, `check`, `simulate`, `plan` and `store`."""
