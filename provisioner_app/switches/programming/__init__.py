"""Changing the switches: carrying out a batch, and repairing what differs from the state.

`programmer` drives both. `transition` works out the differences for a batch, `reconcile` finds them
by reading the switches, and `rollout` sends them in a safe order.
"""
