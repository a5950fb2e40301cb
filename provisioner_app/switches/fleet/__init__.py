"""The switches that are connected: which node each is, what it can do, and who may program it."""
