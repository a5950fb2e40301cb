"""Traffic, a runner on the controller's own operations, an upper bound and reports."""
