"""Durable storage for the controller's state, in SQLite or in etcd.

A store holds JSON documents by table and key, and `control/` decides what they mean. `base` is the
interface, `format` and `migrations` version the documents, and `export` makes backups.
"""

from provisioner_app.store.base import Store
from provisioner_app.store.location import EtcdAccess, is_etcd
from provisioner_app.store.sqlite import SqliteStore

__all__ = ["EtcdAccess", "is_etcd", "open_store"]


def open_store(location: str, access: EtcdAccess | None = None) -> Store:
    """The store at a SQLite path, `:memory:` or `etcd://HOST:PORT,HOST:PORT/PREFIX`.

    Raises `StoreError` if it cannot be used.

    >>> store = open_store(":memory:")
    >>> store.commit({("meta", "earnings"): {"revenue": 2.5}})
    >>> store.load()["meta"]["earnings"]
    {'revenue': 2.5}
    >>> store.close()
    """
    if is_etcd(location):
        from provisioner_app.store.etcd import EtcdStore  # A single controller never loads it.

        return EtcdStore(location, access or EtcdAccess())
    return SqliteStore(location)
