"""What a controller says of its role."""

from tests.support.waiting import wait_for


def readiness(controller):
    answer = controller.call("GET", "/readyz")
    return answer.status_code, answer.json()["role"], answer.json()["leader"]


def wait_until_leading(controller):
    wait_for(lambda: readiness(controller) == (200, "leader", None), "it to lead")
    return controller
