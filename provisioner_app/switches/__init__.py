"""The controller's side toward the switches: everything that speaks OpenFlow or OVSDB.

`dataplane` is what the rest of the controller calls. It is built on these packages, from the
lowest: `rules` (what a switch should hold), `openflow` and `ovsdb` (the two channels), `fleet`
(what is known of each switch), `programming` (changing switches) and `health` (monitoring them).
"""
