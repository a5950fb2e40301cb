"""The method's model of a network, and all that happens to it. It does no I/O and reads no clock.

A request is *crunched* if no path has room for its full rate. It may still be served if other
connections are *throttled*: lowered toward their minimum rates. The paper calls a throttled
connection *degraded*. The amount by which one connection is lowered is a *reduction*.

- `graph`: the topology, and path searches
- `terms`: one connection's order, price and contract
- `ledger`: the capacity accounting
- `decide`: the steps that policies share
- `schedule`: bookings and start times
- `operations`, `amendment`: admitting, releasing and changing connections. Start reading here.
- `errors`, `released`, `network`: shared exceptions, and released names that must keep working
"""
