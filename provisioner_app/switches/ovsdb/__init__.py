"""The OVSDB channel: a session with each server, what it says of its ports, and our queues."""
