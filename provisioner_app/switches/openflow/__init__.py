"""The OpenFlow 1.3 channel: the listening socket, sessions and the encoding of messages.

This is the only package that imports Ryu's OpenFlow modules. It knows nothing of the topology.
"""
