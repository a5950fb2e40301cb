"""A series of demand matrices says when requests come, and between which nodes."""

from collections import Counter

import networkx as nx
import pytest
from pytest import approx

from provisioner_app.simulation.study import Study

SERIES = "time_h,source,destination,demand\n0,a,b,1\n6,a,b,0\n12,b,c,2\n12,a,c,1\n18,a,b,4\n"
A_DAY = 86_400 / (6.6 * 140) ** 0.5  # Scenario A's requests.


@pytest.fixture
def study(tmp_path):
    def made(text=SERIES, **options):
        (tmp_path / "demands.csv").write_text(text)
        return Study(nx.path_graph("abc"), "100G", demands=tmp_path / "demands.csv", **options)

    return made


def shares(study, days, part_s):
    """Requests by part of the run and by their ends, in days' worth."""
    requests = list(study.workload().source.requests(days))
    assert [x.start_s for x in requests] == sorted(x.start_s for x in requests)
    counts = Counter((x.start_s // part_s, x.source + x.destination) for x in requests)
    return {key: count / A_DAY for key, count in counts.items()}


def test_it_follows_the_files_times_and_repeats(study):
    expected = {(4, "ab"): 1 / 8, (6, "bc"): 2 / 8, (6, "ac"): 1 / 8, (7, "ab"): 4 / 8}
    assert shares(study(demand_step="file"), range(1, 2), 6 * 3600) == approx(expected, rel=0.15)


def test_a_step_sets_its_pace_and_a_surge_multiplies_it(study):
    slow = study(demand_step="1d", days=2, surge=("18:00,12h,3",))
    assert shares(slow, range(2), 86_400) == approx({(0, "ab"): 2 * 4 / 8}, rel=0.1)
    assert "last 4d, of which this run has the first 2d" in slow.warnings[-1]


def test_without_a_step_it_is_added_up(study):
    series = study()
    requests = list(series.workload().source.requests(range(1)))
    assert "give --demand-step file" in series.warnings[-1]
    total = study("source,destination,demand\na,b,5\nb,c,2\na,c,1\n").workload()
    assert requests == list(total.source.requests(range(1)))


@pytest.mark.parametrize(
    ("text", "step", "message"),
    [
        ("source,destination,demand\na,b,5\n", "5m", "has only one matrix"),
        ("0 1 1 1 0 1 1 1 0\n" * 2, "file", "has no times"),
        (SERIES, "0s", "from 1 s"),
    ],
)
def test_a_step_that_cannot_work_is_refused(study, text, step, message):
    with pytest.raises(ValueError, match=f"^--demand-step: .*{message}"):
        study(text, demand_step=step).workload()
