"""The controller's state in memory, and how a batch of changes becomes part of it.

A `Change` edits the `Draft`. A `Commit` turns the draft into documents, and updates the `State`.
"""
