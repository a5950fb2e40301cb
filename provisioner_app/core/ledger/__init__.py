"""The capacity accounting: which connection holds how much of which link. It decides nothing.

- `ledger`: the whole, which holds each `connection` and is copied as `part` describes
- `network`: the ledger with the questions that policies ask of it
- `capacity`, `link_states`: how each link is used now, and which links are excluded
- `cag`: the paper's graph of throttleable connections
- `calendar`, `profile`: what is booked on each link over time
- `backups`: what protected connections claim on the links of their backups
- `agenda`, `transfers`: what is due next, and the transfers under way
- `recovery`, `demand`: the connections that failures have hit, and the latest requests
"""
