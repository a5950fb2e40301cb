"""What a switch should hold: flows, queues and meters, as plain values.

Nothing here sends anything. `builder` makes the rules for a connection.
"""
