"""The network as it is wired. Nothing here knows of connections, money or time.

- `topology`, `port`: switches and links, and the ports where customers plug in
- `constraints`: which paths a connection may take
- `routes`: shortest and k shortest paths
"""
