"""The gRPC methods of `fleet.proto`."""

import time
from collections import Counter
from collections.abc import Mapping

import grpc
from sqlalchemy import func, select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from onsetwatch.errors import NotFoundError
from onsetwatch.messaging.topics import check_id
from onsetwatch.parameters.changing import differences
from onsetwatch.profiles import default_profile
from onsetwatch.runtime.database import Database
from onsetwatch.v1 import fleet_pb2 as pb
from onsetwatch.v1.fleet_pb2_grpc import FleetServiceServicer
from onsetwatch.v1.profile_pb2 import Profile
from tuning_service.causes import MissingError, cause
from tuning_service.server.api.callers import caller_of
from tuning_service.server.api.descriptions import bring_up_to_date
from tuning_service.server.rollouts import (
    fleet,
    plans,
    present,
    profile_history,
    running,
    stale_views,
    standing,
    steering,
)
from tuning_service.server.rollouts.recipes import Recipe
from tuning_service.server.rollouts.sender import Push, Sender
from tuning_service.server.rollouts.standing import find_rollout
from tuning_service.server.storage import changes, profile_store, shadows
from tuning_service.server.storage.schema import Rollout, find_patient
from tuning_service.server.upgrades.offers import Offers
from tuning_service.server.working.side_process import in_side_process

Context = grpc.ServicerContext
_PAGE_ROLLOUTS, _PAGE_DEVICES = 20, 1000


@in_side_process
def _parameters_of(profile: Profile) -> list[pb.Parameter]:
    from onsetwatch.parameters.listing import list_parameters

    return list_parameters(profile)


class FleetApi(FleetServiceServicer):
    def __init__(
        self,
        database: Database,
        push: Push,
        heard_at: Mapping[str, float],
        offers: Offers,
    ) -> None:
        self._offers = offers
        self._database = database
        self._push = push
        self._heard_at = heard_at
        self.sender = Sender(database, push)

    def ListParameters(
        self, request: pb.ListParametersRequest, context: Context
    ) -> pb.ListParametersResponse:
        recipe, profile, setting = Recipe(request.base, {}), default_profile(), "balanced"
        if request.patient_id:
            with self._database.read() as session:
                patient = find_patient(session, request.patient_id)
                setting = running.patient_setting(patient)
                if recipe.builds_on_running:
                    profile = present.load(
                        session, patient, present.base_for_values(session, patient)
                    )
        if not recipe.builds_on_running:
            profile = recipe.make(profile, setting)
        return pb.ListParametersResponse(
            description=profile.description, parameters=_parameters_of(profile)
        )

    def PlanRollout(
        self, request: pb.PlanRolloutRequest, context: Context
    ) -> pb.PlanRolloutResponse:
        with self._database.read() as session:
            plan = plans.work_out(session, request, caller_of(context), time.time())
        rollout_id = plan.rollout.id
        try:
            with self._database.write() as session:
                plans.store(session, plan)
        except IntegrityError:
            raise NotFoundError("one of the patients has just been erased; plan it again") from None
        return pb.PlanRolloutResponse(rollout=self._described(rollout_id))

    def StartRollout(
        self, request: pb.StartRolloutRequest, context: Context
    ) -> pb.StartRolloutResponse:
        with self._database.write() as session:
            rollout = find_rollout(session, request.rollout_id, lock=True)
            allowed = request.allow_lost_seizures
            steering.start(session, rollout, caller_of(context), time.time(), allow_lost=allowed)
        return pb.StartRolloutResponse(rollout=self._carried_on(request.rollout_id))

    def ContinueRollout(
        self, request: pb.ContinueRolloutRequest, context: Context
    ) -> pb.ContinueRolloutResponse:
        now = time.time()
        with self._database.write() as session:  # by itself, so that a refusal does not undo a halt
            steering.watch(session, find_rollout(session, request.rollout_id, lock=True), now)
        with self._database.write() as session:
            rollout = find_rollout(session, request.rollout_id, lock=True)
            steering.go_on(session, rollout, caller_of(context), request.turn, now)
        return pb.ContinueRolloutResponse(rollout=self._carried_on(request.rollout_id))

    def HaltRollout(
        self, request: pb.HaltRolloutRequest, context: Context
    ) -> pb.HaltRolloutResponse:
        by = caller_of(context)
        with self._database.write() as session:
            rollout = find_rollout(session, request.rollout_id, lock=True)
            why = cause("halted-by", name=by.name)
            steering.halt(session, rollout, by, why, time.time())
        return pb.HaltRolloutResponse(rollout=self._carried_on(request.rollout_id))

    def UndoRollout(
        self, request: pb.UndoRolloutRequest, context: Context
    ) -> pb.UndoRolloutResponse:
        with self._database.write() as session:
            rollout = find_rollout(session, request.rollout_id, lock=True)
            dropped = pb.Rollout(rollout_id=rollout.id, state=pb.Rollout.STATE_UNDONE, settled=True)
            is_plan = rollout.state in plans.PLAN_STATES
            steering.undo(session, rollout, caller_of(context), request.seen)
        return pb.UndoRolloutResponse(
            rollout=dropped if is_plan else self._carried_on(request.rollout_id)
        )

    def GetRollout(self, request: pb.GetRolloutRequest, context: Context) -> pb.GetRolloutResponse:
        rollout = self._described(request.rollout_id, in_full=not request.without_patients)
        return pb.GetRolloutResponse(rollout=rollout)

    def ListRollouts(
        self, request: pb.ListRolloutsRequest, context: Context
    ) -> pb.ListRolloutsResponse:
        is_started, now = Rollout.state.not_in(plans.PLAN_STATES), time.time()
        newest = select(Rollout).where(is_started).order_by(Rollout.created_at.desc())
        with self._database.read() as session:
            rows = session.scalars(newest.offset(request.skip).limit(_PAGE_ROLLOUTS)).all()
            return pb.ListRolloutsResponse(
                rollouts=[standing.describe(session, row, now, in_full=False) for row in rows],
                total=session.scalar(select(func.count()).where(is_started)) or 0,
            )

    def _carried_on(self, rollout_id: str) -> pb.Rollout:
        """A small rollout has been carried out when the call returns."""
        with self._database.read() as session:
            rollout_id = find_rollout(session, rollout_id).id
        self.sender.carry_on(rollout_id)
        return self._described(rollout_id)

    def _described(self, rollout_id: str, *, in_full: bool = True) -> pb.Rollout:
        with self._database.read() as session:
            rollout = find_rollout(session, rollout_id)
            return standing.describe(session, rollout, time.time(), in_full=in_full)

    def SetShadow(self, request: pb.SetShadowRequest, context: Context) -> pb.SetShadowResponse:
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            if stale_views.check_shadow(session, patient, request):
                profile_history.set_shadow(session, patient, request.version, caller_of(context))
        self._push(request.patient_id, shadow=True)
        return pb.SetShadowResponse()

    def GetShadow(self, request: pb.GetShadowRequest, context: Context) -> pb.GetShadowResponse:
        with self._database.read() as session:
            return self._shadow(session, request)

    def _shadow(self, session: Session, request: pb.GetShadowRequest) -> pb.GetShadowResponse:
        patient, now = find_patient(session, request.patient_id), time.time()
        if not (version := request.version or patient.shadow_version):
            raise MissingError(cause("no-shadow", patient=patient.id))
        row = profile_store.find(session, patient, version)
        response = shadows.evidence(session, patient.id, version)
        response.record.CopyFrom(profile_history.to_record(row, patient))
        response.record.has_shadowed = version in shadows.reported_versions(session, patient.id)
        live = present.load(session, patient, present.main_profile(session, patient))
        response.differences.extend(differences(live, profile_store.load(session, row)))
        response.active_version = patient.active_version
        if version == patient.shadow_version:
            response.running = True
            response.devices.extend(
                standing.shadow_answer(device, version, patient.shadow_sequence, now)
                for device in patient.devices_in_service
            )
        return response

    def ListDevices(
        self, request: pb.ListDevicesRequest, context: Context
    ) -> pb.ListDevicesResponse:
        with self._database.read() as session:
            for patient_id in request.patient_ids:
                check_id("patient id", patient_id)
            if request.rollout_id:
                request.rollout_id = find_rollout(session, request.rollout_id).id
            devices = list(fleet.devices_matching(session, request, time.time()))
        for device in devices:
            bring_up_to_date(device.last_seen, self._heard_at.get(device.device_id, 0))
        return pb.ListDevicesResponse(
            devices=devices[request.skip :][: min(request.limit or _PAGE_DEVICES, _PAGE_DEVICES)],
            total=len(devices),
            mismatched=sum(bool(device.mismatch) for device in devices),
            software_versions=Counter(device.software_version for device in devices),
        )

    def ListUpgrades(
        self, request: pb.ListUpgradesRequest, context: Context
    ) -> pb.ListUpgradesResponse:
        devices = self._offers.listing(list(request.patient_ids), time.time())
        return pb.ListUpgradesResponse(devices=devices)

    def OfferUpgrade(
        self, request: pb.OfferUpgradeRequest, context: Context
    ) -> pb.OfferUpgradeResponse:
        self._offers.make(request.device_ids, request.release, caller_of(context), request.reason)
        return pb.OfferUpgradeResponse()

    def WithdrawUpgrade(
        self, request: pb.WithdrawUpgradeRequest, context: Context
    ) -> pb.WithdrawUpgradeResponse:
        device_ids = self._offers.withdraw(request.device_ids, caller_of(context), request.reason)
        return pb.WithdrawUpgradeResponse(device_ids=device_ids)

    def CollectChanges(
        self, request: pb.CollectChangesRequest, context: Context
    ) -> pb.CollectChangesResponse:
        if request.collected_ids:
            with self._database.write() as session:
                changes.forget(session, request.collected_ids)
        with self._database.read() as session:
            return pb.CollectChangesResponse(changes=changes.oldest(session))
