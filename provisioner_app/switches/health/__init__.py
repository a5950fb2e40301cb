"""Monitoring: the states of links and ports, traffic counters, and faults in switches' set-up.

Nothing here sends rules to a switch. A new check of the set-up belongs in `setup_check`.
"""
