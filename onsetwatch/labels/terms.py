"""What a label's words say: as databases code it, and as technicians and families type it."""

import re
from enum import Enum, auto


class Meaning(Enum):
    SEIZURE = auto()
    START = auto()
    END = auto()
    UNSURE = auto()
    """It may be a seizure. Only the user can say."""
    DENIAL = auto()
    """It says that there was none."""
    OTHER = auto()
    """It is known to be something else."""
    STATE = auto()
    """Asleep or awake: an event of its own, or a note on a seizure."""
    BARE_START = auto()
    BARE_END = auto()
    """Of something that it does not name."""
    UNKNOWN = auto()


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


# With the TUH corpus's codes for the types of seizure.
_SEIZURE = r"szs?|szr|seiz|seizures?|ictal|(?:fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"
_NAMES_SEIZURE = _words(_SEIZURE)
_TYPES = _words(r"tonic clonic|f?b?g?tcs|gtc|fias|grand mal|petit mal|status epilepticus")
_TYPE_ALONE = re.compile(
    r"(typical |atypical |focal |generali[sz]ed |complex |simple )*"
    r"(focal|partial|generali[sz]ed|absence|tonic|clonic|atonic|myoclonic|aware|impaired awareness)"
)
_FILLERS = (
    r"an?|the|any|true|real|definite|clear|obvious|evidence|of|for|signs?|epileptic|electrographic"
    r"|electrical|clinical|eeg|further|more|typical|considered|thought|to|be|associated|with"
)
_DENIED = _words(
    rf"(?:no|not|non|without|never|\w+n t|negative)(?: (?:{_FILLERS}))* (?:{_SEIZURE})"
    rf"|(?:{_SEIZURE}) (?:free|ruled out|excluded|no$|false$|none$|not (?:seen|confirmed|present))"
    rf"|non ?(?:seizure|ictal|epileptic)|nesz|pnes|pseudo ?seizures?|psychogenic|false alarm"
)
_AROUND = _words(
    rf"(?:post|pre|inter|peri|anti) ?(?:{_SEIZURE})"
    rf"|(?:before|after|since|during|between|prior to|following|history of|hx(?: of)?)"
    rf"(?: \w+){{0,2}}? (?:{_SEIZURE})"
    rf"|(?:{_SEIZURE}) (?:meds?|medications?|medicines?|drugs?|precautions?|history|protocol|diary)"
)
_DOUBT = _words(
    r"possibl[ey]|poss|probabl[ey]|maybe|perhaps|suspect(?:ed)?|suspicious|questionable|query|r o"
    r"|rule out|unsure|uncertain|unclear|(?:un)?likely|like|vs|versus|might|not sure"
    r"|button|detect(?:ed|ion|or)|auto(?:matic)?|probability"
)
_NEGATION = _words(r"no|not|never|\w+n t")
_START = _words(r"onsets?|start(?:s|ed)?|begins?|began|beginning|on$")
_END = _words(r"end(?:s|ed)?|off(?:set)?|stop(?:s|ped)?|over$|ceased|finish(?:es|ed)?|termination")
_ONSET_ALONE = re.compile(r"(?:eeg|electrographic|clinical) onset|ueo|eec")
_BARE = re.compile(r"(?:eeg |electrographic |clinical )?(onset|start|end|offset|stop)")
_SUSPECT = _words(
    r"fits?|convuls\w*|spells?|episodes?|attacks?|auras?|spasms?|jerk\w*|anfall|crise|crisi|crisis"
    r"|aanval|(?:clinical|typical|habitual) event"
)
_STATE = re.compile(r"(?:a?sleep(?:ing)?|a?wake|drows\w+|rest(?:ing)?)")
# With SeizeIT2's code for an impedance check, and the TUH corpus's for artefacts and discharges.
_OTHER = re.compile(
    r"(?:bckg|background|baseline|normal|impd|impedances?|calib\w*|art[ei]facts?|noise|bad|eyes?"
    r"|blink\w*|photic|ips|hv|hyperventilation|arousal|sleep stage|stage|n?rem|n$|spindles?"
    r"|k complex\w*|spikes?|sharp waves?|ieds?|slow\w*|chew\w*|eating|movement|muscle|emg|electrode"
    r"|lights?|medication|meds?|stimulus|response|boundary|new segment|recording|montage|video"
    r"|artf|eyem|eybl|musc|shiv|elpp|elec|spsw|gped|pled|intr|hphs|trip|calb)\b"
)


def plain(text: str) -> str:
    """Its words alone, in lower case, with "SzOnset" and "sz_onset2" as "sz onset"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+", text.lower()))


def meaning_of(text: str) -> Meaning:
    """Each clause is read by itself, so "seizure, no movement" is a seizure."""
    text = text[:500]
    words = plain(text)
    clauses = [plain(clause) for clause in re.split(r"[,;.()]| - ", text)]
    denied = any(_DENIED.search(clause) for clause in clauses)
    naming = [_AROUND.sub("", clause) for clause in clauses if not _DENIED.search(clause)]
    naming = [c for c in naming if _NAMES_SEIZURE.search(c) or _TYPES.search(c)]
    if not naming:
        return Meaning.DENIAL if denied else _without_seizure(words, "?" in text)
    is_negated = any(_NEGATION.search(clause) for clause in naming)
    if denied or is_negated or "?" in text or _DOUBT.search(words):
        return Meaning.UNSURE
    # "Seizure - end" says it in a clause of its own; "seizure, stopped talking" does not.
    about = " ".join(naming + [clause for clause in clauses if _BARE.fullmatch(clause)])
    starts, ends = _START.search(about), _END.search(about)
    if starts and ends:
        return Meaning.SEIZURE
    return Meaning.START if starts else Meaning.END if ends else Meaning.SEIZURE


def _without_seizure(words: str, is_question: bool) -> Meaning:
    if _TYPE_ALONE.fullmatch(words):
        return Meaning.UNSURE if is_question else Meaning.SEIZURE
    if _ONSET_ALONE.fullmatch(words):
        return Meaning.UNSURE if is_question else Meaning.START
    if bare := _BARE.fullmatch(words):
        return Meaning.BARE_START if bare[1] in ("onset", "start") else Meaning.BARE_END
    if _STATE.fullmatch(words):
        return Meaning.STATE
    return Meaning.OTHER if _OTHER.match(words) or _AROUND.search(words) else Meaning.UNKNOWN


def may_be_a_seizure(text: str) -> bool:
    """Whether it has a word that people use for one, and for other things too."""
    return bool(_SUSPECT.search(plain(text[:500])))


def is_bare_seizure(text: str) -> bool:
    return bool(_NAMES_SEIZURE.fullmatch(plain(text)))
