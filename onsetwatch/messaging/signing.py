"""Binds a profile, a briefing or an offer to one device, and to its place in their order."""

import hmac

from google.protobuf.message import DecodeError

from onsetwatch.errors import OnsetwatchError, ProfileError
from onsetwatch.messaging.enrolments import enrolment_id_in
from onsetwatch.v1.device_pb2 import Briefing, ProfilePush, SignedBriefing
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.upgrade_pb2 import SignedUpgradeOffer, UpgradeOffer


def _signature(key: str, device_id: str, sequence: int, profile: bytes, shadow: bool) -> bytes:
    """A shadow's differs, so that it cannot be passed off as the live profile."""
    prefix = f"onsetwatch {'shadow' if shadow else 'profile'} 1\n{device_id}\n{sequence}\n".encode()
    return hmac.digest(key.encode(), prefix + profile, "sha256")


def sign(
    profile: Profile, sequence: int, device_id: str, key: str, *, shadow: bool = False
) -> ProfilePush:
    """A push that only this device accepts, and only at this place in the order."""
    data = profile.SerializeToString(deterministic=True)
    signature = _signature(key, device_id, sequence, data, shadow)
    return ProfilePush(
        profile=data, sequence=sequence, signature=signature, enrolment_id=enrolment_id_in(key)
    )


def verify(push: ProfilePush, device_id: str, key: str, *, shadow: bool = False) -> Profile:
    """Gives the profile, not yet checked, or raises `ProfileError`."""
    expected = _signature(key, device_id, push.sequence, push.profile, shadow)
    if not hmac.compare_digest(push.signature, expected):
        raise ProfileError("it is not signed for this device")
    try:
        return Profile.FromString(push.profile)
    except DecodeError:
        raise ProfileError("it is not a protobuf Profile") from None


def _seal(kind: str, key: str, device_id: str, data: bytes) -> bytes:
    prefix = f"onsetwatch {kind} 1\n{device_id}\n".encode()
    return hmac.digest(key.encode(), prefix + data, "sha256")


def _require_seal(signature: bytes, kind: str, key: str, device_id: str, data: bytes) -> None:
    if not hmac.compare_digest(signature, _seal(kind, key, device_id, data)):
        raise OnsetwatchError("it is not signed for this device")


def sign_briefing(briefing: Briefing, device_id: str, key: str) -> SignedBriefing:
    """One that only this device accepts."""
    data = briefing.SerializeToString()
    return SignedBriefing(briefing=data, signature=_seal("briefing", key, device_id, data))


def verify_briefing(signed: SignedBriefing, device_id: str, key: str) -> Briefing:
    """Raises `OnsetwatchError` for any other than the server's."""
    _require_seal(signed.signature, "briefing", key, device_id, signed.briefing)
    return Briefing.FromString(signed.briefing)


def sign_offer(offer: UpgradeOffer, device_id: str, key: str) -> SignedUpgradeOffer:
    """One that only this device accepts."""
    data = offer.SerializeToString()
    return SignedUpgradeOffer(offer=data, signature=_seal("upgrade", key, device_id, data))


def verify_offer(signed: SignedUpgradeOffer, device_id: str, key: str) -> UpgradeOffer:
    """Raises `OnsetwatchError` for any other than the server's."""
    _require_seal(signed.signature, "upgrade", key, device_id, signed.offer)
    return UpgradeOffer.FromString(signed.offer)
