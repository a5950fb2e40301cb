"""Prometheus metrics, which `/metrics` serves.

A metric that counts decisions as they are made belongs in `counters`. A metric that is read from
the controller's state at each scrape belongs in `gauges`.
"""
