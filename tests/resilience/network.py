"""The network that these tests break, and questions to ask its controller."""

from tests.support.waiting import wait_for

# Three ways from A to D: over B, over C, and the long way over E and F. Links are 20 Gbit/s.
LINKS = "A-B B-D A-C C-D A-E E-F F-D"
SETTINGS = {"switch_timeout_s": 5, "link_hold_s": 1, "stats_interval_s": 1}


def status(controller):
    return controller.get("/v1/status").json()


def problems(controller):
    return {(each["kind"], each["subject"]) for each in status(controller)["problems"]}


def wait_for_problems(controller, *expected):
    try:
        wait_for(lambda: problems(controller) == set(expected), f"the problems {expected}", 60)
    except AssertionError as error:
        error.add_note(f"They are {status(controller)['problems']}.\n{controller.log()[-4000:]}")
        raise


def current(controller, connection):
    return controller.get(f"/v1/connections/{connection['id']}").json()


def wait_for_path(controller, connection, path):
    """`path` is as "ABD", or "" for a connection that waits."""
    wait_for(lambda: current(controller, connection)["path"] == list(path), f"the path {path!r}")


def link(controller, link_id):
    return next(
        each for each in controller.get("/v1/links").json()["links"] if each["id"] == link_id
    )


def wait_until_usable(controller):
    def usable():
        return all(e["up"] and e["reachable"] for e in controller.get("/v1/links").json()["links"])

    wait_for(usable, "every link to take connections", 60)
