"""Capacity planning for `provisioner plan`: which links to enlarge, and when.

`planner` leads. `shortlist` and `search` choose links, `trials` simulates them, and `payback` finds
when they pay. `tables`, `page` and `network_map` show the `results`.
"""
