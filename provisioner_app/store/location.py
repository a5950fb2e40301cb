"""How a store is named and reached."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from provisioner_app.store.base import StoreError

_URL = re.compile(r"[a-z][a-z0-9+.-]*://|etcd:", re.IGNORECASE)
_ENDPOINT = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9_][A-Za-z0-9_.-]*))(?::([0-9]{1,5}))?")


@dataclass(frozen=True)
class EtcdAccess:
    """Credentials and TLS files. Giving `ca` or `cert` turns TLS on."""

    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None


def is_etcd(location: str) -> bool:
    """Whether the location names etcd. Any other URL is refused, not taken for a file's name."""
    url = _URL.match(location)
    if url and url[0].lower() != "etcd://":
        raise StoreError(
            f"a store is a SQLite path or etcd://HOST:PORT[,HOST:PORT][/PREFIX], not {url[0]}"
        )
    return bool(url)


def parse_etcd(location: str) -> tuple[list[tuple[str, int]], str]:
    """The endpoints and the key prefix.

    >>> parse_etcd("etcd://a:2381, [::1]/east")
    ([('a', 2381), ('::1', 2379)], '/east/')
    >>> parse_etcd("etcd://a")
    ([('a', 2379)], '/provisioner/')
    """
    # The message omits the location, which may hold a password.
    if "@" in location or "?" in location:
        raise StoreError(
            "an etcd address takes no credentials or options."
            " Use ETCD_USER, ETCD_PASSWORD, ETCD_CA, ETCD_CERT and ETCD_KEY"
        )
    if location.count("://") > 1:
        raise StoreError("write etcd:// once, and no other scheme: etcd://HOST:PORT,HOST:PORT")
    hosts, _, prefix = location.partition("://")[2].partition("/")
    if "," in prefix or not prefix.isprintable():
        raise StoreError(f"{prefix!r} is not a prefix. It comes once, after the last endpoint")
    endpoints = []
    for text in hosts.split(","):
        endpoint = _ENDPOINT.fullmatch(text.strip())
        if not endpoint or not 0 < (port := int(endpoint[3] or 2379)) <= 65535:
            raise StoreError(f"the etcd endpoint {text!r} is not HOST:PORT, such as 10.0.0.1:2379")
        endpoints.append((endpoint[1] or endpoint[2], port))
    return endpoints, f"/{prefix.strip('/ ') or 'provisioner'}/"
