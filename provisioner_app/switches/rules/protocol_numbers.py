"""The numbers that the controller's rules and `provisioner classify` must agree on."""

CONTROL_QUEUE = 4095  # For ARP, neighbour discovery and ICMP errors.
CONTROL_PCP = 7  # The VLAN priority that marks such frames between switches.

ARP_TYPE = 0x0806
SOLICITATION, ADVERTISEMENT = 135, 136  # ICMPv6's types for neighbour discovery.

# By IP version.
IP_TYPES = {4: 0x0800, 6: 0x86DD}
PROTOCOLS = {4: {"icmp": 1, "tcp": 6, "udp": 17}, 6: {"icmp": 58, "tcp": 6, "udp": 17}}
ICMP_ERRORS = {4: (3, 11), 6: (1, 2, 3)}  # Unreachable, too big, time exceeded.
