"""Compare cautious.py with the paper's policy: python examples/compare.py [DAYS]"""

import sys
from pathlib import Path

import pandas as pd

from provisioner_app.simulator import simulate

days = int(sys.argv[1]) if sys.argv[1:] else 10
mine = Path(__file__).with_name("cautious.py")

results = pd.DataFrame(simulate([mine, "provisioner"], scenario="B", days=days))
results["policy"] = results["policy"].replace(str(mine), "cautious")
print(results.set_index("policy")[["profit_per_day", "recovered", "blocked", "throttles"]])
