"""Encodes fast-failover groups as OpenFlow messages, and decodes the groups a switch reports."""

import struct
from collections.abc import Iterable, Iterator

from provisioner_app.switches.openflow.flow_messages import encode_actions, read_actions
from provisioner_app.switches.openflow.messages import MULTIPART_BYTES, framed, ofp
from provisioner_app.switches.rules.entries import Bucket

_HEAD = struct.Struct("!HBxI")  # A command or a length; the type; the id.
_BUCKET = struct.Struct("!HHII4x")  # Length, weight, watched port, watched group.


def write_group(key: int, buckets: Iterable[Bucket], new: bool) -> bytes:
    body = _HEAD.pack(ofp.OFPGC_ADD if new else ofp.OFPGC_MODIFY, ofp.OFPGT_FF, key)
    for port, actions in buckets:
        wire = encode_actions(actions)
        body += _BUCKET.pack(_BUCKET.size + len(wire), 0, port, ofp.OFPG_ANY) + wire
    return framed(ofp.OFPT_GROUP_MOD, body)


def delete_group(key: int) -> bytes:
    """The switch also deletes every flow that still uses the group."""
    return framed(ofp.OFPT_GROUP_MOD, _HEAD.pack(ofp.OFPGC_DELETE, 0, key))


def ask_for_groups() -> bytes:
    return framed(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!H6x", ofp.OFPMP_GROUP_DESC))


def groups_in(replies: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each group's id and description. Others' groups may hold anything, so none is decoded yet."""
    for reply in replies:
        start = MULTIPART_BYTES
        while start < len(reply):
            length, _, key = _HEAD.unpack_from(reply, start)
            yield key, reply[start : start + length]
            start += max(length, _HEAD.size)


def buckets_of(description: bytes) -> tuple[Bucket, ...]:
    """A group's buckets. There are none unless it has the form that `write_group` gives."""
    buckets, start = [], _HEAD.size
    while start < len(description):
        length, _, port, watched_group = _BUCKET.unpack_from(description, start)
        if (_HEAD.unpack_from(description)[1], watched_group) != (ofp.OFPGT_FF, ofp.OFPG_ANY):
            return ()
        actions = read_actions(description[start + _BUCKET.size : start + length])
        buckets.append(Bucket(port, actions))
        start += max(length, _BUCKET.size)
    return tuple(buckets)
