"""Writes dashboards/*.json with Grafana's Foundation SDK: `python deploy/grafana/build.py`."""

import re
from pathlib import Path

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    prometheus,
    stat,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")

Steps = tuple[str | float, ...]  # A colour, then each threshold and the colour from there on.
PLAIN: Steps = ("text",)
NONE_IS_GOOD: Steps = ("green", 1, "red")
CRUNCH: Steps = ("green", 0.02, "red")


def business() -> dashboard.Dashboard:
    """Are we in a crunch, where, who is throttled, and what is it earning us?"""
    revenue, penalties = "provisioner_revenue_total", "provisioner_penalties_total"
    given_up = "provisioner_revenue_given_up_total"
    crunched = "max(provisioner_crunched_ratio)"
    figures = [
        figure("Crunched share", crunched, "percentunit", CRUNCH),
        figure("Throttled connections", 'max(provisioner_connections{state="throttled"})'),
        figure("Profit in this period", f"({gained(revenue)}) - ({gained(penalties)})"),
        figure("Penalties in this period", gained(penalties)),
        figure("Given up in this period", gained(given_up)),
        figure("Profit in all", f"max({revenue}) - max({penalties})"),
    ]
    requests, throttles = "provisioner_requests_total", "provisioner_throttles_total"
    served = per_minute(requests + '{outcome="served"}', "service_class")
    blocked = per_minute(requests + '{outcome="blocked"}', "service_class")
    graphs = [
        graph("Crunched share of the last ten minutes", "percentunit", CRUNCH, crunched=crunched),
        graph(
            "Money a second",
            revenue=f"max(rate({revenue}[$__rate_interval]))",
            penalties=f"max(rate({penalties}[$__rate_interval]))",
            given_up_to_throttling=f"max(rate({given_up}[$__rate_interval]))",
        ),
        bars("Fullest links", f"topk(10, {share_of_capacity('allocated')})"),
        graph("Connections", state="max by (state) (provisioner_connections)"),
        graph("Served a minute", service_class=served),
        graph("Blocked a minute", service_class=blocked),
        graph(
            "Crunched requests and throttles a minute",
            service_class=per_minute("provisioner_crunched_requests_total", "service_class"),
            throttles=per_minute(throttles),
        ),
        graph("Decisions a minute, by method", method=f"{per_minute(requests, 'method')} > 0"),
        graph(
            "All links together",
            "bps",
            capacity=total_bps("capacity"),
            allocated=total_bps("allocated"),
            throttleable=total_bps("degradable"),
            measured=total_bps("measured"),
            borrowed=total_bps("borrowed"),
        ),
        bars("Busiest links, as measured", f"topk(10, {share_of_capacity('measured')})"),
        bars("Fullest ports", f"topk(10, {share_of_capacity('allocated', 'port')})", "port"),
        bars(
            "Tenants nearest their quota",
            "topk(10, max by (tenant) (provisioner_tenant_quota_used_ratio))",
            "tenant",
        ),
        graph(
            "Transfers and their deadlines",
            started="max(provisioner_transfers)",
            behind='max(provisioner_attention{kind="transfer_behind"})',
            missed_a_minute=per_minute("provisioner_missed_deadlines_total"),
        ),
        graph(
            "Least time that a transfer has to spare",
            "s",
            to_spare="min(provisioner_transfer_slack_seconds)",
        ),
    ]
    return board("Provisioner: business", "provisioner-business", figures, graphs)


def health() -> dashboard.Dashboard:
    """Is the controller well, and are the switches doing as it says?"""
    figures = [
        figure("Controllers ready", "sum(provisioner_ready)", steps=("red", 1, "green")),
        figure("Standbys", "sum(1 - provisioner_leader)"),
        figure("Switches out of sync", "sum(1 - provisioner_switch_in_step)", steps=NONE_IS_GOOD),
        figure("Links down", "sum(1 - provisioner_link_up)", steps=NONE_IS_GOOD),
        figure(
            "Connections down", 'max(provisioner_connections{state="waiting"})', steps=NONE_IS_GOOD
        ),
        figure("Not enforced", "max(provisioner_connections_not_enforced)", steps=NONE_IS_GOOD),
    ]
    decision = "provisioner_decision_duration_seconds_bucket"
    graphs = [
        graph("Needs attention", kind="max by (kind) (provisioner_attention)"),
        graph(
            "Protected connections",
            protection="max by (protection) (provisioner_protected_connections)",
        ),
        graph("Failovers a minute", failovers=per_minute("provisioner_failovers_total")),
        bars("Links that backups claim most of", f"topk(10, {share_of_capacity('backup')})"),
        graph("Deciding a crunched request", "s", **quantiles(decision + '{crunched="true"}')),
        graph("Installing", "s", **quantiles("provisioner_install_duration_seconds_bucket")),
        graph(
            "Switches",
            OpenFlow_sessions="sum(provisioner_switch_openflow_up)",
            OVSDB_sessions="sum(provisioner_switch_ovsdb_up)",
            in_sync="sum(provisioner_switch_in_step)",
        ),
        graph("Problems", kind="max by (kind) (provisioner_problems)"),
        graph("Repairs a minute", kind=per_minute("provisioner_repairs_total", "kind")),
        graph("Changes waiting", instance="max by (instance) (provisioner_waiting_changes)"),
        graph("CAG vertices", vertices="max(provisioner_cag_vertices)"),
        graph("CAG edges", edges="max(provisioner_cag_edges)"),
        graph("Memory", "bytes", instance="max by (instance) (process_resident_memory_bytes)"),
        graph(
            "CPU",
            "percentunit",
            instance="max by (instance) (rate(process_cpu_seconds_total[$__rate_interval]))",
        ),
    ]
    return board("Provisioner: health", "provisioner-health", figures, graphs)


# Expressions


def gained(total: str) -> str:
    """A total's growth. A new leader continues the total, so increase() would count twice."""
    return f"max(max_over_time({total}[$__range])) - min(min_over_time({total}[$__range]))"


def per_minute(counter: str, label: str = "") -> str:
    return f"60 * sum by ({label}) (rate({counter}[$__rate_interval]))"


def by_link(what: str, kind: str = "link") -> str:
    return f"max by ({kind}) (provisioner_{kind}_{what}_bytes_per_second)"


def total_bps(what: str) -> str:
    return f"8 * sum({by_link(what)})"


def share_of_capacity(what: str, kind: str = "link") -> str:
    return f"{by_link(what, kind)} / {by_link('capacity', kind)}"


def quantiles(buckets: str) -> dict[str, str]:
    rates = f"sum by (le) (rate({buckets}[$__rate_interval]))"
    return {
        "median": f"histogram_quantile(0.5, {rates})",
        "99th_percentile": f"histogram_quantile(0.99, {rates})",
    }


def of_this_job(expression: str) -> str:
    """Limit every metric in an expression to the network chosen at the top of the dashboard."""
    return re.sub(
        r"\b((?:provisioner|process)_\w+)(?:\{(.*?)\})?",
        lambda found: found[1] + "{" + ", ".join(filter(None, ('job="$job"', found[2]))) + "}",
        expression,
    )


# Panels


def query(expression: str, name: str, letter: str = "A") -> prometheus.Dataquery:
    """A `name` that is one of the expression's labels shows that label's values."""
    legend = "{{" + name + "}}" if f"by ({name})" in expression else name.replace("_", " ")
    return prometheus.Dataquery().expr(of_this_job(expression)).legend_format(legend).ref_id(letter)


def styled(panel, title: str, unit: str, steps: Steps):
    levels = [model.Threshold(*step) for step in zip((None, *steps[1::2]), steps[::2], strict=True)]
    thresholds = dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(levels)
    return panel.title(title).datasource(SOURCE).unit(unit).thresholds(thresholds)


def latest() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def figure(title: str, expression: str, unit: str = "short", steps: Steps = PLAIN) -> stat.Panel:
    return (
        styled(stat.Panel(), title, unit, steps)
        .with_target(query(expression, title).instant())
        .reduce_options(latest())
        .graph_mode(style.BigValueGraphMode.NONE)
        .span(4)
        .height(4)
    )


def graph(title: str, unit: str = "short", steps: Steps = PLAIN, **lines: str) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(style.LegendPlacement.BOTTOM)
    panel = (
        styled(timeseries.Panel(), title, unit, steps)
        .legend(legend.display_mode(style.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI))
        .fill_opacity(10)
        .min(0)
        .span(12)
        .height(8)
    )
    if steps != PLAIN:
        dashed = style.GraphThresholdsStyleMode.DASHED
        panel.thresholds_style(common.GraphThresholdsStyleConfig().mode(dashed))
    for number, (name, expression) in enumerate(lines.items()):
        panel.with_target(query(expression, name, chr(ord("A") + number)).range())
    return panel


def bars(title: str, expression: str, label: str = "link") -> bargauge.Panel:
    return (
        styled(bargauge.Panel(), title, "percentunit", ("green", 0.7, "yellow", 0.9, "red"))
        .with_target(query(f"sort_desc({expression})", label).instant())
        .reduce_options(latest())
        .orientation(style.VizOrientation.HORIZONTAL)
        .min(0)
        .max(1)
        .span(12)
        .height(8)
    )


def board(title: str, uid: str, figures: list, graphs: list) -> dashboard.Dashboard:
    source = dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    job = (
        dashboard.QueryVariable("job")
        .label("Network")
        .datasource(SOURCE)
        .query("label_values(provisioner_info, job)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
    )
    others = dashboard.DashboardLink("Provisioner").type(model.DashboardLinkType.DASHBOARDS)
    result = (
        dashboard.Dashboard(title)
        .uid(uid)
        .tags(["provisioner"])
        .time("now-6h", "now")
        .refresh("30s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["provisioner"]).keep_time(True).include_vars(True))
        .with_variable(source)
        .with_variable(job)
    )
    for number, panel in enumerate([*figures, *graphs], 1):
        result.with_panel(panel.id(number))
    return result


def write_dashboards(folder: Path) -> None:
    for make in (business, health):
        text = JSONEncoder(sort_keys=True, indent=2).encode(
            make().description(make.__doc__).build()
        )
        (folder / f"{make.__name__}.json").write_text(text + "\n")


if __name__ == "__main__":
    write_dashboards(Path(__file__).parent / "dashboards")
