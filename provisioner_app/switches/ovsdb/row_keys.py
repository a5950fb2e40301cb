"""The keys that the controller and `provisioner classify` leave in OVSDB."""

SWITCH, CONNECTION = "provisioner-switch", "provisioner-connection"  # Whose a row is.
ACCESS = "provisioner-access"  # On the QoS row of a customer's port.
FRAMES = "provisioner-frames"  # On a queue of such a port, and on a circuit's queues on links.
OVERHEAD = "provisioner-overhead"  # On every QoS row, if bytes are to be added to each frame.
CLASSIFIER = "provisioner-classifier"  # On the root row, while one is running.
