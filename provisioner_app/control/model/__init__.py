"""The controller's values: records, callers, events, problems, and what is shown of them.

They keep no state of the network, and every other part of `control` may import them.
"""
