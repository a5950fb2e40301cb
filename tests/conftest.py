import gc
import os
import signal

from hypothesis import HealthCheck, settings

from tests.support import quick

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The same goes for a hang-up under nohup. A handler, unlike SIG_IGN, is not inherited.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

# Each process that imports numpy would start a spinning thread for each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# By default, a third of the time that collecting the tests takes goes to the garbage collector.
gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="leave out what is slow, or needs root or a server"
    )


def pytest_configure(config):
    if config.getoption("quick"):
        quick.switch_on()


def pytest_collection_modifyitems(config, items):
    long = {item for item in items if any(map(item.get_closest_marker, ("lab", "slow")))}
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=list(long))
        items[:] = [item for item in items if item not in long]
    else:  # Long files go first, or one worker would end the run alone with the last of them.
        files = {item.path for item in long}
        items.sort(key=lambda item: item.path not in files)
