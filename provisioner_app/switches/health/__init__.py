"""Monitoring: the states of links and ports, traffic counters, and faults in switches' set-up.

Nothing here changes a switch's rules. A new check of the set-up belongs in `setup_check`.
"""
