"""Real servers and networks, for tests and benchmarks."""

import os
import sys
from pathlib import Path

# They run `provisioner` and `ryu-manager` as users do, from the interpreter's own environment.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for name in [name for name in os.environ if name.startswith("PROVISIONER_")]:
    del os.environ[name]
