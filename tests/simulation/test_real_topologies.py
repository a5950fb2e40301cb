"""Every graph of the Topology Zoo and SNDlib that the topohub package carries."""

import importlib.resources

import pytest


@pytest.mark.parametrize(
    ("load", "step"),
    [
        (0.003, 5),
        pytest.param(0.003, 1, marks=pytest.mark.soak),
        pytest.param(0.2, 1, marks=pytest.mark.soak),
    ],
)
@pytest.mark.parametrize(("group", "at_least"), [("topozoo", 200), ("sndlib", 26)])
def test_each_simulates(simulate, group, at_least, load, step):
    files = sorted((importlib.resources.files("topohub") / "data" / group).iterdir())
    assert len(files) >= at_least
    for file in files[::step]:
        demands = ("--demands", file) if group == "sndlib" else ()
        # Links so narrow that even a few requests crunch.
        options = ("--capacity", f"{1 + 50 * load}G", "--days", 1, "--load", load, *demands)
        report = simulate("--topology", file, *options)
        [result], bound = report["results"], report["bound"]
        assert result["requests"] >= result["crunched"] > 0, file
        assert result["profit"] <= bound["profit"] * (1 + 1e-9) + 2 * bound["sampling_ci95"], file
        assert 0 < bound["profit"] <= report["offered_revenue"], file
