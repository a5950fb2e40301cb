"""`provisioner classify`: makes queues work on Open vSwitch's userspace datapath.

Code that sets up Linux traffic control on a switch's machine belongs here. It runs apart from the
controller, and the two talk only through OVSDB. Start reading at `service`.
"""
