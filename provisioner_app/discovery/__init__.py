"""`provisioner discover`: writes a topology file from live switches.

`prober` talks to the switches and collects `findings`, which `topology_file` turns into the file.
The controller uses nothing from here.
"""
