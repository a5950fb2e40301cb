"""The interfaces that a lab makes beside the machine's own, and how they are removed.

Their names are listed before they are made, so that the next lab can clear up after a killed one.
"""

import json
import re
import socket
from collections.abc import Iterable
from pathlib import Path

from mininet_topos.machine import LabError
from mininet_topos.openvswitch import DATAPATH_INTERFACES
from provisioner_app.classifier.commands import run, succeeds

_MAC_PREFIX = "02:50:52:"  # Locally administered, and "PR".
_GROUP = 0x5052_0000


def mac_address(number: int) -> str:
    """An address that marks an interface as a lab's.

    >>> mac_address(258)
    '02:50:52:00:01:02'
    """
    return _MAC_PREFIX + number.to_bytes(3).hex(":")


def reserve(names: list[str], listing: Path) -> None:
    """List these names as the lab's, if all are free."""
    if taken := {name for _, name in socket.if_nameindex()}.intersection(names):
        raise LabError(
            f"the interface {min(taken)} exists already, perhaps from another Mininet: "
            "stop that, or start the lab under `unshare --net`"
        )
    listing.write_text("\n".join(names))


def delete_reserved(listing: Path) -> None:
    """Delete the listed interfaces, unless another program has taken those names since."""
    listed = set(listing.read_text().split()) if listing.exists() else set()
    links = [k for k in json.loads(run("ip", "-json", "link")) if k["ifname"] in listed]
    veths = {k["ifname"]: k["address"] for k in links if "-eth" in k["ifname"]}
    ours = {name for name, address in veths.items() if address.startswith(_MAC_PREFIX)}
    # A switch's own interface has no lab MAC address. It is ours if all the veths are.
    if ours == veths.keys():
        ours = {k["ifname"] for k in links}
    if (datapath := DATAPATH_INTERFACES["kernel"]) in ours:
        ports = re.findall(r"port \d+: (\S+)", run("ovs-dpctl", "show", datapath))
        if listed.issuperset(ports):
            run("ovs-dpctl", "del-dp", datapath)
        ours &= veths.keys()  # The rest were parts of the datapath.
    _delete(ours)


def _delete(names: Iterable[str]) -> None:
    # The kernel pauses once for each deletion, but only once for a whole group.
    grouping = [f"link set dev {name} group {_GROUP}" for name in names]
    succeeds("ip", "-force", "-batch", "-", lines=[*grouping, f"link delete group {_GROUP}"])
