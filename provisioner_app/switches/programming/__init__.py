"""Changing the switches: carrying out a batch, and repairing what differs from the state."""
