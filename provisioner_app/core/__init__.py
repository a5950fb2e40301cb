"""The books of a network: topology, connections, ledger, CAG and registry. No I/O, no clock."""
