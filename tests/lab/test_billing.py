"""What a tenant is told and billed, beside what its packets get."""

import json
import subprocess
import time

import pytest

from tests.support.lab import Lab, topology_of
from tests.support.lab_traffic import wait_for_rates

pytestmark = pytest.mark.lab

M = 1_000_000
TOKENS = {name: f"{name}-0123456789abcdef" for name in ("acme", "zenith")}


@pytest.mark.soak
def test_a_tenant_watches_its_throttle_and_its_usage_says_how_long_it_was(tmp_path):
    classes = {"role": "tenant", "classes": ["background", "interactive"]}
    grants = [{"name": name, "token": token, **classes} for name, token in TOKENS.items()]
    (tmp_path / "tokens.json").write_text(json.dumps({"tokens": grants}))
    with Lab(topology_of("A-B B-C")) as lab:
        lab.start_controller(tokens=tmp_path / "tokens.json", switch_timeout_s=30)

        def start(tenant, words):
            command = "provisioner", *words.split(), "--token", TOKENS[tenant]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            return lab.namespace.popen(*command, **pipes)

        def run(tenant, words):
            began, process = time.time(), start(tenant, f"{words} --json")
            printed, error = process.communicate(timeout=60)
            assert process.returncode == 0, printed + error
            return json.loads(printed), began, time.time()

        with start("acme", "watch") as watch:
            try:
                assert "Watching" in watch.stderr.readline()
                run("acme", "request A C 20G --class background --name backup")
                with lab.flow("A", "C") as backup:
                    wait_for_rates({backup: 20 * M})
                    _, *throttling = run("zenith", "request A B 8G --class interactive")
                    wait_for_rates({backup: 12 * M})
                    _, *restoring = run("zenith", "release 2")
                    wait_for_rates({backup: 20 * M})
                lines = [watch.stdout.readline().split("  ", 1)[1] for _ in range(3)]
            finally:
                watch.kill()
        (usage,) = run("acme", "usage")[0]["usage"]

    assert lines == [
        "served     connection 1 (backup) of acme: 20 Gbit/s on A-B-C\n",
        "throttled  connection 1 (backup) of acme: from 20 Gbit/s to 12 Gbit/s of the 20 Gbit/s"
        " asked for\n",
        "restored   connection 1 (backup) of acme: from 12 Gbit/s to 20 Gbit/s\n",
    ]
    assert restoring[0] - throttling[1] < usage["throttled_s"] < restoring[1] - throttling[0]
    in_full = 20 * (usage["to"] - usage["from"])
    assert usage["booked_gbit"] == pytest.approx(in_full - 8 * usage["throttled_s"])
