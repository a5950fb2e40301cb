"""The steps that policies share, all about the present moment. The policies are in `policies/`.

- `plan`: a policy's interface, its answer to a request, and applying that answer
- `cag_search`, `cag_export`: min-cost paths through the CAG, and the CAG for display
- `throttling`: choosing the reductions that make room on a path
- `upgrades`, `spare_room`: raising throttled connections when there is room
- `transfer_progress`: counting what transfers have carried, which may lower their minimums
- `restating`: correcting plans for the rates that were raised afterwards
- `backup_search`: backups, and the working paths that have one
- `failover`, `rerouting`: backups put to use, and new paths after a failure or a drain
"""
