"""The network as it is wired: nodes, ports and links, and searches for paths through them.

Nothing here knows of connections, money or time.
"""
