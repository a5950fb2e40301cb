"""The controller's values: records, callers, events, problems, and how the API shows them.

They keep no state of the network, and every other part of `control` may import them.
"""
