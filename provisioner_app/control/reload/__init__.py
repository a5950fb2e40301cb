"""Reading the topology and the classes again, and moving the controller onto them.

`files` reads them, `reloader` applies them, and `report` says what that does.
"""
