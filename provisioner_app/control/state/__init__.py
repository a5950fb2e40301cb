"""The controller's state in memory, and how a batch of changes becomes part of it.

A `Change` edits the `Draft`. A `Commit` then writes the draft to the store and to the `State`.
"""
