"""Mininet topologies, and the lab that runs them with a controller.

Only code for virtual switches and hosts belongs here. Start reading at `topo`, then `lab`.
"""
