"""The lab under Mininet's own command line.

    sudo mn --custom mininet_topos/custom.py --topo usnet
    sudo mn --custom mininet_topos/custom.py --topo file,Geant2012.graphml,capacity=10Gbps

mn runs this file, and each global defined here replaces mn's own global of that name.
"""


def _load() -> dict[str, object]:
    import inspect
    import os
    import sys
    from pathlib import Path

    # After an error or Ctrl-C, even during the import below, mn would kill processes by name.
    vars(sys.modules["__main__"])["cleanup"] = lambda: sys.exit(1)
    try:
        from mininet_topos.mn import REPLACEMENTS
    except ImportError:
        # This is the system's mn. Hand over to the one that was installed with Provisioner.
        for parent in Path(inspect.getfile(_load)).resolve().parents:
            for scripts in (parent / "bin", parent / ".venv" / "bin"):
                mn = scripts / "mn"
                if (
                    (scripts / "provisioner").exists()
                    and mn.exists()
                    and not mn.samefile(sys.argv[0])
                ):
                    os.execv(mn, [str(mn), *sys.argv[1:]])
        sys.exit("This mn cannot import Provisioner. Use the mn that pip installed beside it.")
    return REPLACEMENTS


if __name__ == "builtins":  # This is true under mn, and false on a normal import.
    globals().update(_load())
