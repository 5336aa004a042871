"""Many devices fail at once, on real parts."""

from playwright.sync_api import expect

from onsetwatch.messaging import topics
from onsetwatch.v1.device_pb2 import Fault, Status
from tests.browser import log_in, press
from tests.stack import LONG_IN_PRODUCTION, until


@LONG_IN_PRODUCTION
def test_a_nurse_gets_one_message_and_answers_all_on_the_page(either_stack, page):
    stack, names = either_stack, ["a", "b", "c"]
    devices = [stack.device(stack.enroll(name)) for name in names]
    log_in(page, stack, "nurse", notify=stack.phone.url + "nurse")
    for name in names:
        stack.api.call("POST", f"/patients/{name}/steps", login="nurse")
    full = Status(state=Status.STATE_MONITORING, faults=[Fault(kind=Fault.KIND_STORAGE)])
    full.heartbeat_seconds = 60
    for device in devices:
        device.link.send(topics.STATUS, device.id, full)
    (message,) = until(lambda: [one for one in stack.messages if "patient_ids" in one])
    assert (message["title"], message["patient_ids"]) == (
        "Device storage failing: 3 patients",
        "a,b,c",
    )
    expect(page.locator("#alarm .screen")).to_have_count(1)
    page.look("outage")
    press(page, "I'm on all of them")
    until(lambda: not stack.api.call("GET", "/alerts?unanswered=true"))
    assert len([one for one in stack.messages if one["purpose"] == "alarm"]) <= 3 + 1
