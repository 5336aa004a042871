"""What approving a tuning would change, for a family."""

from collections.abc import Mapping

from alert_service.language import formats
from alert_service.language.speech import N_, _, ngettext, translated
from alert_service.wording.causes import sentence
from onsetwatch.v1.tuning_pb2 import ProfileRecord

_REMARKS = {
    "replayed-at-approval": N_("It is replayed when it is approved."),
    "against-earlier": N_(
        "That was against what ran before. Approving it replays it against what runs now."
    ),
    "withdrawn-since": N_("A recording or verdict has been withdrawn since it was made."),
}


def summary(record: ProfileRecord) -> str:
    """It is the record's English if its causes are missing or unknown."""
    causes = record.summary_causes
    clauses = [_clause(each.code, each.values) for each in causes if each.code not in _REMARKS]
    if not causes or not all(clauses):
        return record.summary
    remarks = [translated(_REMARKS[each.code]) for each in causes if each.code in _REMARKS]
    return " ".join([sentence("; ".join(clauses)), *remarks]).strip()


def _clause(code: str, values: Mapping[str, str]) -> str:
    return _of_seizures(code, values) or _of_false_alarms(code, values)


def _seizures(count: int, some: int) -> str:
    if some < count:
        # Translators: what "it finds" or "it misses".
        return ngettext(
            "{some} of your {count} seizure", "{some} of your {count} seizures", count, some=some
        )
    # Translators: what "it finds" or "it misses".
    return ngettext("your seizure", "your {count} seizures", count)


def _of_seizures(code: str, values: Mapping[str, str]) -> str:
    def seizures() -> str:
        return _seizures(int(values["count"]), int(values["found"]))

    match code:
        case "nothing-to-try-on":
            return _("it has no confirmed seizure of yours to be tried on")
        case "misses-found":
            lost = int(values["lost"])
            return ngettext(
                "it misses {seizures}, which is found now",
                "it misses {seizures}, which are found now",
                lost,
                seizures=_seizures(int(values["count"]), lost),
            )
        case "misses-as-now":
            count = int(values["count"])
            return _("it misses {seizures}, as now", seizures=_seizures(count, count))
        case "finds-more":
            more = values["more"]
            return _(
                "it finds {seizures}, which is {more} more than now", seizures=seizures(), more=more
            )
        case "finds-sooner" | "finds-later":
            given = {"seizures": seizures(), "seconds": values["seconds"]}
            if code == "finds-sooner":
                return _("it finds {seizures} about {seconds} s sooner", **given)
            return _("it finds {seizures} about {seconds} s later", **given)
        case "finds-as-soon":
            return _("it finds {seizures} about as soon as now", seizures=seizures())
    return ""


def _length(values: Mapping[str, str]) -> str:
    if "hours" in values:
        return _("{count} h", count=formats.number(float(values["hours"]), "0.0"))
    return _("{count} min", count=values["minutes"])


def _of_false_alarms(code: str, values: Mapping[str, str]) -> str:
    match code:
        case "repeats-no-false-alarm":
            return ngettext(
                "it would not have raised the last false alarm",
                "it would have raised none of the last {count} false alarms",
                int(values["count"]),
            )
        case "repeats-false-alarms" if values["count"] == "1":
            return _("it would also have raised the last false alarm")
        case "repeats-false-alarms":
            return ngettext(
                "it would have raised {repeated} of the last {count} false alarm",
                "it would have raised {repeated} of the last {count} false alarms",
                int(values["count"]),
                repeated=values["repeated"],
            )
        case "adds-no-false-alarm":
            return _("it adds no false alarm in {length} of stored EEG", length=_length(values))
        case "changes-false-alarms":
            return ngettext(
                "it would have raised {count} false alarm in place of {before} in {length} of "
                "stored EEG",
                "it would have raised {count} false alarms in place of {before} in {length} of "
                "stored EEG",
                int(values["count"]),
                before=values["before"],
                length=_length(values),
            )
    return ""
