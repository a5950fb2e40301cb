"""The OVSDB channel: a session with each server, its bridges and interfaces, and our queue rows.

Code that knows Open vSwitch's database schema belongs here.
"""
