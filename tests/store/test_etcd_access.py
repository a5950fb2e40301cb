"""TLS and logins, against a member that demands both."""

import re
import ssl
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest
import urllib3
import yaml

from provisioner_app.store import EtcdAccess, open_store
from provisioner_app.store.base import StoreError
from provisioner_app.store.etcd.cluster import Cluster
from provisioner_app.store.etcd.keys import Keys
from tests.support.certificates import Authority
from tests.support.controller import RunningController
from tests.support.etcd import Etcd
from tests.support.waiting import wait_for

PASSWORD = "correct horse"


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, authority):
    options = ["--client-cert-auth", "--bcrypt-cost", "4"]
    tls = authority.path, *authority.issue("etcd", common_name=False)
    with Etcd(tmp_path_factory.mktemp("etcd"), options=options, tls=tls) as etcd:
        for name in ("root", "provisioner"):
            etcd.call("auth/user/add", name=name, password=PASSWORD)
            etcd.call("auth/role/add", name=name)
            etcd.call("auth/user/grant", user=name, role=name)
        permission = Keys("/ours/").under() | {"permType": "READWRITE"}
        etcd.call("auth/role/grant", name="provisioner", perm=permission)
        etcd.call("auth/enable")
        yield etcd


@pytest.fixture(scope="module")
def access(authority):
    certificate = authority.issue("client", common_name=False)
    return EtcdAccess("provisioner", PASSWORD, authority.path, *certificate)


def test_rights_to_the_prefix_are_enough_even_after_etcd_forgets_the_login(guarded, access, opened):
    store = opened(guarded.location("ours/a"), access=access)
    with closing(open_store(guarded.location("ours/a"), access)) as standby:
        store.commit({("meta", str(n)): {} for n in range(200)})
        before = standby.news()
        guarded.members[0].kill()
        guarded.restore()
        store.commit({("meta", "last"): {}})
        after = standby.news()
    assert len(after["meta"]) == 201
    assert after["meta"].texts["0"] is before["meta"].texts["0"]
    store.compact()
    store.compact()


def test_each_mistake_is_named(guarded, access, authority, tmp_path):
    stranger = Authority(tmp_path, "stranger")
    named = dict(zip(("cert", "key"), authority.issue("named"), strict=True))
    foreign = dict(zip(("cert", "key"), stranger.issue("foreign"), strict=True))
    servers = dict(zip(("cert", "key"), authority.issue("server", server_only=True), strict=True))
    for mistake, message in [
        (servers, "ETCD_CERT .* allows clientAuth"),
        ({"password": "wrong horse"}, "Check ETCD_USER and ETCD_PASSWORD"),
        ({"user": None, "password": None}, "Set ETCD_USER"),
        ({"password": None}, "go together"),
        ({}, "permission denied. Grant"),
        (named, "common name"),
        (foreign, "ETCD_CERT"),
        ({"cert": None, "key": None}, "ETCD_CERT"),
        ({"ca": stranger.path}, "not from ETCD_CA"),
        ({"ca": None, "cert": None, "key": None}, "set ETCD_CA"),
        ({"ca": tmp_path / "absent"}, "ETCD_CA: .* not a readable"),
        ({"key": foreign["key"]}, "its unencrypted key"),
    ]:
        with pytest.raises(StoreError, match=message) as raised:
            cluster = Cluster([("127.0.0.1", guarded.members[0].port)], replace(access, **mistake))
            with closing(cluster):
                for_others = Keys("/theirs/").under()
                cluster.call("kv/range", for_others, time_limit_s=0.5)
        assert "horse" not in str(raised.value)


class Misconfigured(Etcd):
    """It would fail the health check, which is made with the certificates that are at fault."""

    def _healthy(self, member):
        return "serving client" in member.log.read_text()


def failure_of(etcd, access, host="127.0.0.1"):
    cluster = Cluster([(host, etcd.members[0].port)], access)
    with closing(cluster), pytest.raises(StoreError) as raised:
        cluster.call("kv/range", Keys("/ours/").under(), time_limit_s=0.5)
    assert "quorum" not in str(raised.value)
    return str(raised.value)


def test_a_certificate_for_another_host_is_named(guarded, access):
    assert "not valid for 'localhost'" in failure_of(guarded, access, "localhost")


def test_an_authority_with_no_key_usage_is_named(tmp_path, monkeypatch):
    lax = Authority(tmp_path, key_usage=False)
    with Misconfigured(tmp_path, tls=(lax.path, *lax.issue("etcd"))) as etcd:
        if sys.version_info < (3, 13):  # From then on, urllib3 is this strict by itself.
            strict = urllib3.util.create_urllib3_context()
            strict.verify_flags |= ssl.VERIFY_X509_STRICT
            monkeypatch.setattr(urllib3.connection, "create_urllib3_context", lambda **_: strict)
        assert "has no keyUsage" in failure_of(etcd, EtcdAccess(ca=lax.path))


def test_a_member_whose_certificate_is_for_servers_only_is_named(tmp_path, authority, access):
    tls = authority.path, *authority.issue("member", server_only=True)
    with Misconfigured(tmp_path, options=["--client-cert-auth"], tls=tls) as etcd:
        assert "etcd's certificate needs clientAuth" in failure_of(etcd, access)


def test_a_gateway_that_a_config_file_left_off_is_named(tmp_path):
    etcd = Etcd(tmp_path)
    (member,) = etcd.members
    config = {"name": member.name, "data-dir": str(member.data)}
    config |= dict.fromkeys(["listen-client-urls", "advertise-client-urls"], member.url)
    config |= dict.fromkeys(["listen-peer-urls", "initial-advertise-peer-urls"], member.peer_url)
    if "Version: 3.4" not in subprocess.check_output(["etcd", "--version"], text=True):
        config["enable-grpc-gateway"] = False
    (file := tmp_path / "etcd.yaml").write_text(yaml.safe_dump(config))
    member.options = ["--config-file", file]
    with etcd:
        advice = re.search("enable-grpc-gateway: true", failure_of(etcd, EtcdAccess()))[0]
        member.kill()
        file.write_text(yaml.safe_dump(config | yaml.safe_load(advice)))
        etcd.restore()
        with closing(open_store(etcd.location("ours"))) as store:
            assert store.leader() is None


def test_a_controller_leads_over_tls_and_logs_no_password(guarded, access, tmp_path):
    settings = {f"etcd_{name}": value for name, value in vars(access).items()}
    controller = RunningController(tmp_path, store=guarded.location("ours/b"), **settings)
    try:
        controller.start("--verbose")
        wait_for(lambda: controller.call("GET", "/readyz").ok, "it to lead")
        assert controller.post(source="1", destination="2", bandwidth="1G").status_code == 201
    finally:
        controller.stop()
    assert "elected leader" in controller.log
    assert PASSWORD not in controller.log
