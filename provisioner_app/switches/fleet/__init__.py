"""What is known of each switch: its sessions, its capabilities and whether it is in sync.

State that belongs to a switch goes on `Switch`. Code that changes a switch's rules belongs in
`programming`, and code that monitors a switch in `health`.
"""
