"""When a stored profile may replace the running one."""

import pytest

from onsetwatch.v1.tuning_pb2 import Comparison, ProfileRecord
from tuning_service.server.approval import Candidate, Decision, Request, Situation, decide

AUTOMATIC, APPROVAL = Request.AUTOMATIC, Request.APPROVAL
OVERRIDE, ROLLBACK = Request.OVERRIDE, Request.ROLLBACK
ACTIVE, RETIRED = ProfileRecord.STATE_ACTIVE, ProfileRecord.STATE_RETIRED
BLOCKED = ProfileRecord.STATE_BLOCKED


def decision(
    request,
    state=ProfileRecord.STATE_CANDIDATE,
    lost=0,
    false_alarms=0,
    running_false_alarms=0,
    running_version=1,
    revision=5,
    automatic=True,
    by="a clinician",
):
    """It was compared with profile 1, at revision 5, over one day. The budget is 2 a day."""
    comparison = Comparison(
        running_version=1,
        running={"false_alarms": running_false_alarms, "background_seconds": 86400},
        candidate={"false_alarms": false_alarms, "background_seconds": 86400},
        lost=[{"recording": "night"}] * lost,
    )
    situation = Situation(running_version, revision, automatic, false_alarms_per_day=2)
    return decide(Candidate(state, comparison, 5), situation, request, by)


@pytest.mark.parametrize(
    ("asked", "facts", "expected"),
    [
        (APPROVAL, {}, Decision.REPLACE),
        (APPROVAL, {"by": ""}, Decision.REPLACE),
        (APPROVAL, {"state": RETIRED}, Decision.REPLACE),
        (APPROVAL, {"false_alarms": 9}, Decision.REPLACE),
        (APPROVAL, {"state": ACTIVE, "revision": 6, "lost": 1}, Decision.ALREADY_RUNNING),
        (APPROVAL, {"lost": 1}, Decision.LOSES_A_SEIZURE),
        (APPROVAL, {"state": RETIRED, "lost": 1}, Decision.LOSES_A_SEIZURE),
        (APPROVAL, {"revision": 6}, Decision.COMPARE_AGAIN),
        (APPROVAL, {"running_version": 2}, Decision.COMPARE_AGAIN),
        # The seizure that it lost may since have been judged a false alarm.
        (APPROVAL, {"state": BLOCKED, "lost": 1, "revision": 6}, Decision.COMPARE_AGAIN),
        (AUTOMATIC, {}, Decision.REPLACE),
        (AUTOMATIC, {"automatic": False}, Decision.NEEDS_A_PERSON),
        (AUTOMATIC, {"lost": 1}, Decision.LOSES_A_SEIZURE),
        (AUTOMATIC, {"revision": 6}, Decision.COMPARE_AGAIN),
        (AUTOMATIC, {"false_alarms": 2}, Decision.REPLACE),
        (AUTOMATIC, {"false_alarms": 3}, Decision.NEEDS_A_PERSON),
        (AUTOMATIC, {"false_alarms": 3, "running_false_alarms": 3}, Decision.REPLACE),
        (AUTOMATIC, {"false_alarms": 4, "running_false_alarms": 3}, Decision.NEEDS_A_PERSON),
        (OVERRIDE, {"state": BLOCKED, "lost": 2, "revision": 6}, Decision.REPLACE),
        (OVERRIDE, {"by": " "}, Decision.NEEDS_A_NAME),
        (OVERRIDE, {"state": ACTIVE, "by": ""}, Decision.ALREADY_RUNNING),
        (ROLLBACK, {"state": RETIRED, "lost": 1, "revision": 6}, Decision.REPLACE),
        (ROLLBACK, {"state": ACTIVE}, Decision.REPLACE),
        (ROLLBACK, {}, Decision.HAS_NEVER_RUN),
        (ROLLBACK, {"state": BLOCKED}, Decision.HAS_NEVER_RUN),
    ],
)
def test_the_decision(asked, facts, expected):
    assert decision(asked, **facts) is expected
