"""The commands that work on files alone: `decide`, `check`, `simulate`, `plan` and `store`."""
