"""`provisioner discover`: a topology from what live switches say, and where probes come out."""
