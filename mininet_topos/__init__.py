"""Mininet topologies, and the lab that runs them with a controller."""
