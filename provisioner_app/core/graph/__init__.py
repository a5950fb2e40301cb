"""The network as it is wired. Nothing here knows of connections, money or time.

- `topology`, `port`: switches and links, and the ports where customers plug in
- `constraints`: which paths a connection may take
- `routes`, `lightest`: shortest and k shortest paths, and the path whose links weigh least
- `failures`, `pairs`: what can fail together, and working paths that leave a backup
- `edit`, `carry_over`: what an edited topology has kept of the old
"""
