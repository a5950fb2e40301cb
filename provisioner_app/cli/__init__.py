"""The `provisioner` command: options, printing and exit codes. The work is done elsewhere.

`main` lists every command. A command belongs in `remote/` if it calls a controller, in `offline/`
if it needs none, and in `setup/` if it sets up switches. `common/` holds what they share.
"""
