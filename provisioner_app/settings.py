"""Settings: a `[provisioner]` section in a config file, overridden by `PROVISIONER_<NAME>`."""

import difflib
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.tariff import DEFAULT_MAX_ADVANCE_S, DEFAULT_TENANT_TERM_S
from provisioner_app.core.terms.term import DEFAULT_HORIZON_S
from provisioner_app.formats.config_file import read_section
from provisioner_app.formats.values.fields import Model, Rate, validate
from provisioner_app.formats.values.rates import known_unit
from provisioner_app.policies import FreeLinkWeight
from provisioner_app.policies.throttler import Solver

ENVIRONMENT_PREFIX = "PROVISIONER_"

log = logging.getLogger(__name__)


def host_and_port(value: object) -> object:
    if not isinstance(value, str):
        return value
    host, colon, port = value.rpartition(":")
    if not (host and colon and port.isdecimal() and int(port) <= 65535):
        raise InputError(f"{value!r} is not HOST:PORT, such as 127.0.0.1:8080")
    return host.strip("[]"), int(port)


def _vlan_range(value: object) -> object:
    if not isinstance(value, str):
        return value
    first, _, last = value.partition("-")
    if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= 4094):
        raise InputError(f"{value!r} is not FIRST-LAST within 1-4094")
    return int(first), int(last)


Address = Annotated[tuple[str, int], BeforeValidator(host_and_port)]
Seconds = Annotated[float, Field(gt=0)]


class Settings(Model):
    """Every setting. docs/settings.md says what each does."""

    topology: str = "usnet"
    capacity: Rate | None = None
    capacity_unit: Annotated[str, AfterValidator(known_unit)] | None = None
    policy: str = "provisioner"
    free_link_weight: FreeLinkWeight = "zero"
    solver: Solver = "pulp"
    service_classes: Path | None = None
    horizon_s: Seconds = DEFAULT_HORIZON_S
    tenant_term_s: Seconds = DEFAULT_TENANT_TERM_S
    max_advance_days: float = Field(DEFAULT_MAX_ADVANCE_S / 86_400, ge=0, le=36_500)
    bookable_share: float = Field(1.0, ge=0, le=1)
    reload_at_start: bool = True
    maintenance_lead_s: float = Field(30, ge=0, le=86_400)

    listen: Address = ("127.0.0.1", 8080)
    tokens: Path | None = None
    allow_unauthenticated_remote_access: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    max_waiting: int = Field(128, ge=1)
    client_timeout_s: Seconds = 10
    per_connection_metrics: bool = False

    store: str = "provisioner.db"
    history: int = Field(1000, ge=1)
    idempotency_keys: int = Field(10_000, ge=1)
    usage_days: float = Field(400, gt=0)
    advertise: str | None = Field(None, pattern=r"^(https?://)?[\w.:\[\]-]+(/[!-~]*)?$")
    lease_s: int = Field(3, ge=1)
    etcd_user: str | None = None
    etcd_password: str | None = Field(None, repr=False)
    etcd_ca: Path | None = None
    etcd_cert: Path | None = None
    etcd_key: Path | None = None

    dataplane: Literal["openflow", "none"] = "openflow"
    enforcement: Literal["queues", "meters"] = "queues"
    lend_idle: bool = False
    frame_overhead: int = Field(0, ge=0, le=1000)
    rate_scale: float = Field(1.0, gt=0)
    vlans: Annotated[tuple[int, int], BeforeValidator(_vlan_range)] = (1, 4094)
    openflow_listen: Address | None = None
    ovsdb: str = "unix:/var/run/openvswitch/db.sock"
    switch_tls_cert: Path | None = None
    switch_tls_key: Path | None = None
    switch_tls_ca: Path | None = None
    switch_timeout_s: Seconds = 5
    reconcile_interval_s: Seconds = 30
    stats_interval_s: Seconds = 5
    link_hold_s: float = Field(2.0, ge=0)

    @property
    def scheme(self) -> str:
        return "https" if self.tls_cert else "http"

    def url_at(self, host: str, port: int) -> str:
        """The URL of REST, where it is reached at this address."""
        return f"{self.scheme}://{f'[{host}]' if ':' in host else host}:{port}"

    @model_validator(mode="after")
    def _has_queues_where_needed(self) -> Self:
        for name, why in {
            "lend_idle": "a meter has one rate, and cannot tell whether its link is idle",
            "frame_overhead": "a meter counts a frame's own bytes alone",
        }.items():
            if getattr(self, name) and self.enforcement == "meters":
                raise InputError(f"it needs ENFORCEMENT=queues: {why}", name)
        return self

    @model_validator(mode="after")
    def _certificates_are_whole(self) -> Self:
        for group in (
            ("tls_cert", "tls_key"),
            ("etcd_cert", "etcd_key"),
            ("switch_tls_cert", "switch_tls_key", "switch_tls_ca"),
        ):
            paths = {name: getattr(self, name) for name in group}
            for name, path in paths.items() if any(paths.values()) else ():
                if path is None:
                    raise InputError(f"{', '.join(group)} go together", name)
                if not path.is_file():
                    raise InputError(f"no such file: {path}", name)
        return self


def load_settings(config_files: Iterable[str | Path], environment: Mapping[str, str]) -> Settings:
    """Later files override earlier ones, and the environment overrides them all."""
    values: dict[str, str] = {}
    for name in Settings.model_fields:
        if (variable := ENVIRONMENT_PREFIX + name.upper()) in environment:
            values[name] = environment[variable]
    for path in reversed(list(config_files)):
        values = read_section(Path(path), Settings.model_fields, overridden=values) | values
    _warn_of_misspelt_variables(environment)
    try:
        return validate(Settings, {name: value for name, value in values.items() if value})
    except InputError as error:
        raise InputError(error.message, f"setting {(error.field or '').upper()}") from None


def _warn_of_misspelt_variables(environment: Iterable[str]) -> None:
    """This only warns, because the client and other programs use our prefix too."""
    known = [name.upper() for name in (*Settings.model_fields, "token")]
    for variable in environment:
        name = variable.removeprefix(ENVIRONMENT_PREFIX)
        if name != variable and name not in known:
            for close in difflib.get_close_matches(name.upper(), known, 1, 0.8):
                log.warning(
                    "%s is no setting; did you mean %s?", variable, ENVIRONMENT_PREFIX + close
                )
