"""`provisioner classify`: makes queues work on Open vSwitch's userspace datapath.

It runs on the switches' machine, and talks to the controller only through OVSDB.
"""
