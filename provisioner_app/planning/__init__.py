"""Which links to enlarge, and when: `provisioner plan`."""
