"""What each gRPC method needs of its caller."""

import enum
from collections.abc import Collection
from typing import Any

from onsetwatch.errors import OnsetwatchError
from onsetwatch.runtime.tokens import Right
from onsetwatch.v1.tuning_pb2 import PatientSettings


class Reserved(enum.StrEnum):
    """What no named token can be given."""

    SITE = "the site's own token"
    ALERT_SERVICE = "the alert service"


class DeniedError(OnsetwatchError):
    pass


_METHODS: dict[Right | Reserved, str] = {
    Right.READ: """
        GetPatient GetEventEeg GetMomentEeg GetJob GetReport GetRollout GetShadow WatchJob
        ListSummaries ListMonitoredHours ListRecordings ListJobs ListProfiles ListParameters
        ListRollouts ListDevices ListUpgrades ExportPatient ExportEventEeg ServerReflectionInfo""",
    Right.TUNE: """
        UpdatePatient LabelEvent ReportSeizure UploadRecording UpdateRecording StartJob CancelJob
        RejectProfile""",
    Right.PUSH: """
        ApproveProfile RollBack SetSensitivity SetShadow
        PlanRollout StartRollout ContinueRollout HaltRollout UndoRollout WithdrawUpgrade""",
    Reserved.SITE: "AssignDevice DeletePatient DeleteRecording OfferUpgrade",
    Reserved.ALERT_SERVICE: "CollectChanges",
}
NEEDED = {method: right for right, methods in _METHODS.items() for method in methods.split()}


def require(rights: Collection[Right | Reserved], method: str, request: Any) -> None:
    """Raises `DeniedError`, also for a method that is not in the table."""
    if method not in NEEDED:
        raise DeniedError(f"nobody has the right to call {method}")
    needs = {method: NEEDED[method]}
    if method == "UpdatePatient" and request.settings.approve_automatically:
        is_all = request.settings == PatientSettings(approve_automatically=True)
        if is_all and not request.HasField("false_alarms_per_day"):
            needs.clear()
        needs["turning on approve_automatically"] = Right.PUSH
    for what, right in needs.items():
        if right in rights:
            continue
        if isinstance(right, Reserved):
            raise DeniedError(f"{what} is only for {right}")
        raise DeniedError(f"{what} needs the right to {right}, which this token lacks")
