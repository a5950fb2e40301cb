import base64
import csv
import os
import pty
import re
import signal
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from distributed import LocalCluster
from pytest import approx

from provisioner_app.cli.main import main
from tests.support.ports import free_port
from tests.support.waiting import wait_for

BY_HAND = Path(__file__).with_name("by_hand")
SMALL = ("--topology", BY_HAND / "topology.yaml", "--requests", BY_HAND / "trace.csv")
# A few large requests: a crunch every day for little work.
LIGHT = ("--load", 0.04, "--size-scale", 12)
TWO_BLOCKS = (*LIGHT, "--days", 12, "--random-cuts", "3,2h", "--policy", "provisioner", "priced")


def numbers(report):
    return {key: value for key, value in report.items() if key != "timing"}


@pytest.mark.soak
def test_the_numbers_are_the_same_wherever_the_jobs_run(simulate):
    alone = simulate(*TWO_BLOCKS)
    assert all(each["throttles"] and each["cut"] for each in alone["results"])
    assert numbers(simulate(*TWO_BLOCKS, "--workers", 3)) == numbers(alone)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        on_dask = simulate(*TWO_BLOCKS, "--scheduler", cluster.scheduler_address)
    assert numbers(on_dask) == numbers(alone)


def test_policies_keep_their_order_however_they_are_written(simulate):
    report = simulate("--policy", "lp-k1", "baseline@40G", *SMALL, "--policy", "sp-k2,baseline")
    names = [each["policy"] for each in report["results"]]
    assert names == ["lp-k1", "baseline@40Gbps", "sp-k2", "baseline"]
    assert report["results"][1]["recovered"] == approx(1)
    gains = {(each["policy"], each["versus"]): each["gain_per_day"] for each in report["pairs"]}
    assert len(gains) == 6
    assert gains["sp-k2", "lp-k1"] == approx(-40)


def test_pairing_narrows_the_intervals(simulate):
    report = simulate(*LIGHT, "--days", 8)
    [result], [pair] = report["results"], report["pairs"]
    assert pair["gain_per_day_ci95"] == result["gain_per_day_ci95"]
    assert 0 < result["gain_per_day_ci95"] < result["profit_per_day_ci95"] / 2
    assert result["profit"] < report["bound"]["profit"] < report["offered_revenue"]


def test_a_written_trace_gives_the_scenarios_results(simulate, tmp_path, capsys):
    options = [*map(str, LIGHT), "--days", "1", "--seed", "5", "--surge", "11:00,1h,2,9"]
    assert main(["simulate", *options, "--write-trace", str(tmp_path / "t.csv")]) == 0
    assert not capsys.readouterr().out
    assert simulate("--requests", tmp_path / "t.csv")["results"] == simulate(*options)["results"]


def test_options_reach_the_policies(simulate, tmp_path):
    def result(*options):
        return simulate("--load", 0.025, "--size-scale", 16, "--days", 1, *options)["results"][0]

    plain = result()
    assert result("--seed", 2)["requests"] != plain["requests"]
    assert result("--scenario", "c")["requests"] > 1.4 * plain["requests"]
    assert result("--price-scale", 1024)["profit"] == approx(1024 * plain["profit"])
    assert result("--free-link-weight", "midpoint")["profit"] != plain["profit"]
    assert result("--movable")["moves"] > plain["moves"] == 0
    (tmp_path / "demands.csv").write_text("source,destination,demand\n1,24,1\n")
    assert result("--demands", tmp_path / "demands.csv")["mean_hops"] >= 6
    (tmp_path / "rigid.yaml").write_text("{elastic: {min_share: 1}, background: {min_share: 1}}")
    assert result("--service-classes", tmp_path / "rigid.yaml")["throttles"] == 0


def test_the_crunch_shrinks_along_a_capacity_sweep(simulate):
    report = simulate(*LIGHT, "--days", 2, "--policy", "sp-k1", "--sweep", "100G,1.5x,1T")
    assert [point["capacity"] for point in report["sweep"]] == ["100Gbps", "1.5x", "1Tbps"]
    same, wider, widest = (point["results"] for point in report["sweep"])
    assert [x["profit"] for x in same] == [
        x["profit"] for x in (report["baseline"], *report["results"])
    ]
    assert same[0]["crunched"] > wider[0]["crunched"] > widest[0]["crunched"] == 0


def test_the_load_is_scaled_to_a_wanted_peak_and_the_report_repeats_it(simulate):
    options = ("--topology", BY_HAND / "topology.yaml", "--days", 6, "--policy", "baseline")
    report = simulate(*options, "--peak-crunch", "15%")
    assert report["baseline"]["peak_crunch"] == approx(0.15, rel=0.1)
    assert report["setup"]["size_scale"] == 0.1
    again = simulate(*options, "--load", report["setup"]["load"], "--size-scale", 0.1)
    assert numbers(again) == numbers(report)


def test_table_csv_and_html_show_the_same_run(tmp_path, capsys):
    name = "<b>$x^$</b>&"
    (tmp_path / "classes.json").write_text(f'{{"{name}": {{"min_share": 1, "price_per_gbit": 1}}}}')
    header, *rows = (BY_HAND / "trace.csv").read_text().splitlines()
    trace = tmp_path / "<i>.csv"
    trace.write_text("\n".join([f"{header},service_class", *(f"{row},{name}" for row in rows)]))
    arguments = [*SMALL[:3], trace, "--service-classes", tmp_path / "classes.json", "--sweep", "4x"]
    arguments += ["--csv", tmp_path / "r.csv", "--html", tmp_path / "r.html"]
    assert main(["simulate", *map(str, arguments)]) == 0

    table = capsys.readouterr().out
    assert re.search(r"^provisioner +10,780 +\+852.0 +69.2%", table, re.MULTILINE)
    assert re.search(r"^upper bound +10,780", table, re.MULTILINE)
    with (tmp_path / "r.csv").open() as file:
        profits = {row["policy"]: float(row["profit"]) for row in csv.DictReader(file)}
    swept = {"baseline@4x": 11_160, "provisioner@4x": 11_160}
    assert profits == approx(
        {"baseline": 9928, "provisioner": 10_780, "upper bound": 10_780} | swept
    )

    page = (tmp_path / "r.html").read_text()
    assert "<td>10,780</td>" in page
    assert not re.search("<b>|<i>|<script|<link|https?:", page)
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    assert len(images) == page.count("src=") == 8
    texts = [list(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in images]
    assert all("provisioner" in each for each in texts)
    assert sum(name in each for each in texts) == 2


def test_a_report_with_no_crunch_leaves_out_the_empty_plots(simulate, tmp_path):
    simulate("--load", 0.01, "--days", 1, "--policy", "baseline", "--html", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "nothing to recover" in page
    assert page.count("<img") == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--policy lp-k0", "k must be"),
        ("--policy nonesuch", "unknown policy"),
        ("--policy baseline@fast", "not a rate"),
        ("--policy baseline@130", "needs a unit"),
        ("--sweep 100G,0x", "--sweep"),
        ("--scenario D", "--scenario"),
        ("--days 0", "--days"),
        ("--days 99999999", "--days"),
        ("--seed -1", "--seed"),
        ("--load nan", "--load"),
        ("--price-scale inf", "--price-scale"),
        ("--peak-crunch 5", "--peak-crunch"),
        ("--peak-crunch 5% --load 2", "not both"),
        ("--peak-crunch 5% --size-scale 100 --days 1", "smaller with --size-scale"),
        ("--surge 25:00,1h,2", "time of day"),
        ("--surge 18:00,25h,2", "length"),
        ("--surge 18:00,1h", "lacks a part"),
        ("--surge 18:00,1h,0.5", "at least 1"),
        ("--surge 18:00,1h,2,Atlantis", "Atlantis"),
        ("--surge 18:00,1h,999999", "at most 200"),
        ("--cut 1-24,10:00,1h", "unknown link"),
        ("--random-cuts 5000,1h", "at most 1000"),
        ("--requests t.csv --days 3", "--days"),
        ("--requests t.csv --write-trace u.csv", "--write-trace"),
        ("--requests missing.csv", "no such file"),
        ("--requests /dev/null", "regular file"),
        ("--requests t.csv --csv t.csv", "also named"),
        ("--html r --csv r", "also named"),
        ("--html nowhere/r.html", "not a folder"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("--scheduler nonsense://127.0.0.1", "cannot reach"),
        ("--requests t.csv", "t.csv: line 3: destination: unknown node '99'"),
        ("--requests empty.csv", "no requests"),
        ("--requests long.csv", "at most 36,500 days"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(
    refusal, tmp_path, monkeypatch, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    header = "time_s,source,destination,bandwidth\n"
    files = {"t.csv": "0,1,2,1G\n1,1,99,1G", "empty.csv": "", "long.csv": "0,1,2,1G\n9e10,1,2,1G"}
    for name, rows in files.items():
        Path(name).write_text(header + rows)
    assert cause in refusal("simulate", *arguments.split())
    assert {x.name: x.read_text().removeprefix(header) for x in tmp_path.iterdir()} == files


@pytest.mark.soak
def test_a_scheduler_that_is_not_there(refusal):
    assert "cannot reach" in refusal("simulate", "--scheduler", f"tcp://127.0.0.1:{free_port()}")


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_terminal_shows_progress_and_a_stopped_run_leaves_no_worker(how):
    ours, theirs = pty.openpty()
    command = ["provisioner", "simulate", "--days", "2000", "--load", "0.1", "--workers", "2"]
    with psutil.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        try:
            shown = b""
            while not re.search(rb"Simulating.*[1-9]/600", shown):
                shown += os.read(ours, 4096)
            workers = process.children()
            process.send_signal(how)
            assert process.wait(60) == (130 if how == signal.SIGINT else -how)
        except BaseException:
            process.kill()
            raise
        finally:
            os.close(ours)
    assert len(workers) >= 2
    wait_for(lambda: not any(map(alive, workers)), "the workers to end")


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
