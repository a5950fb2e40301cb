"""Decisions about the future: when a request should start, and keeping a booking's promise."""
