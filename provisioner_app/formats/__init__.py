"""Readers and writers of what users hand over: rates, requests, topologies and traces."""
