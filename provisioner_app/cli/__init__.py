"""The `provisioner` command."""
