"""One small network in every format, with a trace, demands and classes to go with it."""

from pathlib import Path

SAMPLES = Path(__file__).parent
TOPOLOGIES = sorted(path.name for path in SAMPLES.glob("coast*"))
COAST_DEMANDS = {("Malmö", "NO"): 12.5, ("Malmö", "Kiel"): 3.0, ("Århus", "NO"): 40.0}


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8")
