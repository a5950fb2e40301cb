"""Watching the switches: the states of links and ports, counters, and faults in their set-up."""
