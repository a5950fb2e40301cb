"""The capacity accounting: which connection holds how much of which link, now and later.

`network.Network` is the whole, and the other modules are its parts. Nothing here decides anything.
"""
