"""`provisioner classes`."""

import click

from provisioner_app.cli.common.client import with_client
from provisioner_app.cli.common.output import json_option, print_json, print_table
from provisioner_app.client import Client
from provisioner_app.formats.values.money import amount

_HEADINGS = (
    "CLASS",
    ">MINIMUM",
    ">PRICE PER GBIT",
    ">HOP EXPONENT",
    ">BLOCKING SHARE",
    ">CANCELLING",
    ">PROTECTION",
)


@click.command()
@json_option
@with_client
def classes(client: Client, as_json: bool) -> None:
    """Show the service classes that your token may use.

    MINIMUM is the share of the requested rate that is never throttled. The price is for 1 Gbit/s
    for a second, over one hop. A longer path costs that times its hops to the power HOP EXPONENT.
    Blocking a request costs the operator BLOCKING SHARE of what its minimum would have earned.
    CANCELLING is the share of the minimum's price that you owe for booked time that you give back.
    PROTECTION is the share of the minimum's price that a protected connection costs on top.
    """
    status = client.status()
    allowed = status["caller"].get("classes") or status["service_classes"]
    found = {name: each for name, each in status["service_classes"].items() if name in allowed}
    if as_json:
        print_json({"service_classes": found})
        return

    def if_any(share: str, terms: dict[str, float]) -> str | None:
        return _percent(terms[share]) if any(x.get(share) for x in found.values()) else None

    rows = (
        (
            name,
            _percent(each["min_share"]),
            amount(each["price_per_gbit"]),
            f"{each['hop_exponent']:g}",
            _percent(each["blocking_share"]),
            if_any("cancellation_share", each),
            if_any("protection_share", each),
        )
        for name, each in found.items()
    )
    print_table(_HEADINGS, rows, hide_empty=True)


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
