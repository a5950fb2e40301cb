"""Converts settings for the store, because `settings` and `store` may not import each other."""

from provisioner_app.settings import Settings
from provisioner_app.store import EtcdAccess


def etcd_access(settings: Settings) -> EtcdAccess:
    return EtcdAccess(
        settings.etcd_user,
        settings.etcd_password,
        settings.etcd_ca,
        settings.etcd_cert,
        settings.etcd_key,
    )
