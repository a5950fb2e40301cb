"""The books of a network: topology, connections, ledger, CAG and calendar. No I/O, no clock."""
