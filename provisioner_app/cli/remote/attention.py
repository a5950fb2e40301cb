"""The lines with which `status`, `list` and `links` begin when something needs attention."""

import click

from provisioner_app.cli.common.output import print_paragraph
from provisioner_app.client import Status

_LEAD = "Attention  "


def print_attention(status: Status) -> None:
    troubles = status.get("attention", [])
    for each in troubles:
        more = ", ..." if each["count"] > len(each["subjects"]) else ""
        print_paragraph(f"{each['summary']}: {', '.join(each['subjects'])}{more}", _LEAD)
    if troubles:
        click.echo()
