"""The keys that the controller and `provisioner classify` leave in OVSDB."""

SWITCH, CONNECTION = "provisioner-switch", "provisioner-connection"  # A row's owner.
ACCESS = "provisioner-access"  # On the QoS row of a customer's port.
# Describes a queue's frames, on a customer's port and for a circuit on links.
FRAMES = "provisioner-frames"
OVERHEAD = "provisioner-overhead"  # On every QoS row, if bytes are to be added to each frame.
CLASSIFIER = "provisioner-classifier"  # On the root row, while a classifier runs.
