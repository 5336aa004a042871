"""What a label's words say: as databases code it, and as technicians and families type it.

- `seizure`, `sz_foc_ia`, `ictal`, `fnsz`, `tonic-clonic`: a seizure, if it has a length or an end.
- `sz onset`, and later `sz end`: one seizure. Marks between them belong to it.
- `onset` or `onset TT3`, and later `offset`: one seizure. It is an error if it lasts under 3 s, or
  if other seizures are called `sz`. In BIDS's `task-ictal`, `start` and `end` count too.
- `not a seizure`, `post ictal`, `impd`, `eyes closed`: no seizure.
- `seizure?`, `possible seizure`, `seizure button`: an error, unless it lies within a seizure.
- Another word, in an annotation: no seizure. If it is like `fit`, a note says so.
- Another word, in a table that is BIDS's or that has rows saying `seizure`: no seizure, with a
  note. `fit`, `spell` and their like are an error.
- Another word, in any other table: an error.
"""

import re
from enum import Enum, auto
from functools import lru_cache

_MAX_CHARACTERS = 300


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
_SEIZURE = r"szs?|szr|seiz|s(?:ei|ie)zures?|ictal|(?:fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"
_NAMES_SEIZURE = _words(_SEIZURE)
_TYPE = r"tonic clonic|f?b?g?tcs|gtc|fias|grand mal|petit mal|status epilepticus"
_TYPES = _words(_TYPE)
_EITHER = rf"(?:(?:{_TYPE})(?: (?:{_SEIZURE}))?|{_SEIZURE})"
_TYPE_ALONE = re.compile(
    r"(typical |atypical |focal |generali[sz]ed |complex |simple )*"
    r"(focal|partial|generali[sz]ed|absence|tonic|clonic|atonic|myoclonic"
    r"|aware|impaired awareness|motor)"
)
_FILLERS = (
    r"an?|the|any|true|real|definite|clear|obvious|evidence|of|for|signs?|epileptic|electrographic"
    r"|electrical|clinical|eeg|further|more|typical|considered|thought|to|be|associated|with"
)
_NOT_ONE = (
    rf"(?:not|\w+n t)(?: (?:{_FILLERS}))* {_EITHER}|false (?:alarm|positive|{_SEIZURE})"
    rf"|non ?(?:{_SEIZURE}|epileptic)|nesz|pnes|pseudo ?seizures?|psychogenic"
    rf"|(?:fake|functional|dissociative|mimick?(?:s|ing)(?: an?)?) {_EITHER}"
)
_DENIED = _words(
    rf"{_NOT_ONE}|(?:no|without|never|negative|absence of|lack of|denie[sd])"
    rf"(?: (?:{_FILLERS}|\w+ or))* {_EITHER}"
    rf"|{_EITHER} (?:free|ruled out|excluded|no$|false$|none$|not (?:seen|confirmed|present))"
)
_AROUND = _words(
    rf"(?:post|pre|inter|peri|anti) ?{_EITHER}"
    rf"|(?:before|after|since|during|between|prior to|following|history of|hx(?: of)?)"
    rf"(?: (?:an?|the|this|that|her|his|their|last|first|second|each|st|nd|rd|th))* {_EITHER}"
    rf"|{_EITHER} (?:meds?|medications?|medicines?|drugs?|precautions?|history|protocol|diary"
    rf"|spect|threshold|pads|monitoring|yesterday|last (?:week|month|year))"
)
_DOUBT = _words(
    r"possibl[ey]|poss|probabl[ey]|maybe|perhaps|suspect(?:ed)?|suspicious|questionable|query|r o"
    r"|rule out|unsure|uncertain|unclear|(?:un)?likely|like|vs|versus|might|not sure"
    r"|button|alarm|detect(?:ed|ion|or)|auto(?:matic)?|probability"
)
_DOUBT_ALONE = re.compile(
    rf"(?:(?:i m|i am|but) )?(?:{_DOUBT.pattern}|art[ei]fact)(?: art[ei]fact)?"
)
_TAKEN_BACK = _words(_NOT_ONE)
_ON_THE_EEG = _words(r"(?:eeg|electrographic) only|subclinical")
_NEGATED = _words(rf"(?:no|not|never|\w+n t) .*{_EITHER}|{_EITHER} (?:was |is )?(?:not|\w+n t)")
_START = _words(r"onsets?|start(?:s|ed)?|begins?|began|beginning|on$")
_END = _words(
    r"end(?:s|ed)?|off(?:set)?|stop(?:s|ped)?|over$|ceased|finish(?:es|ed)?|terminat\w+|resolved|done$"
)
_ONSET_ALONE = re.compile(r"(?:eeg|electrographic|clinical) onset|ueo|eec")
_BARE = re.compile(r"(?:eeg |electrographic |clinical |definite )?(onset|start|end|offset|stop)")
_BARE_END = re.compile(r"(?:event )?over|definite off|offset with .*")
# With the contacts at which it is seen. N2 is a stage of sleep, and S1 a stimulus.
_CONTACTS = r"(?:(?![NSR]\d\b)[A-Z]{1,5}'?\d+(?:-\d+)?)(?:[, /]+[A-Z]{1,5}'?[\d-]*)*"
_PLACED_ONSET = re.compile(rf"(?i:onset)(?: at| in|:)? {_CONTACTS}|{_CONTACTS} (?i:onset)")
_SUSPECT = _words(
    r"fits?|convuls\w*|spells?|episodes?|attacks?|auras?|spasms?|jerk\w*|anfall|crise|crisi|crisis"
    r"|stiff\w*|shak\w+|twitch\w*|roll(?:ed|ing)|aanval|(?:clinical|typical|habitual) event"
)
_STATE = re.compile(r"(?:a?sleep(?:ing)?|a?wake|drows\w+|rest(?:ing)?)")
# With SeizeIT2's code for an impedance check, and the TUH corpus's for artefacts and discharges.
_OTHER = re.compile(
    r"(?:bckg|background|baseline|normal|impd|impedances?|calib\w*|art[ei]facts?|noise"
    r"|bad(?:$| (?:acq|boundary|segment|channel|signal|contact|blink|muscle|break))"
    r"|eyes? (?:open\w*|clos\w+|shut|mov\w+|blink\w*)"
    r"|blink\w*|photic|ips|hv|hyperventilation|arousal|sleep stage|stage|n?rem|n$|spindles?"
    r"|k complex\w*|spikes?|sharp waves?|ieds?|slow\w*|chew\w*|eating|movement|muscle|emg|electrode"
    r"|lights?|medication|meds?|stimulus|response|boundary|new segment|recording|montage|video"
    r"|artf|eyem|eybl|musc|shiv|elpp|elec|spsw|gped|pled|intr|hphs|trip|calb)\b"
)


def plain(text: str) -> str:
    """Its words alone, in lower case, with "SzOnset" and "sz_onset2" as "sz onset"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[:_MAX_CHARACTERS]).lower()
    text = re.sub(r"(sz|seizure)(?=onset|offset|start|begin|end|stop)", r"\1 ", text)
    return " ".join(re.findall(r"[^\W\d_]+", text))


def _clauses(text: str) -> list[str]:
    text = re.sub(r"(?<=: )0$", "none", text[:_MAX_CHARACTERS])
    return [plain(clause) for clause in re.split(r"[,;.()]| - ", text)]


@lru_cache(1024)
def meaning_of(text: str) -> Meaning:
    """Each clause is read by itself, so "seizure, no movement" is a seizure."""
    words, clauses = plain(text), _clauses(text)
    denied = any(_DENIED.search(clause) for clause in clauses)
    affirmed = [clause for clause in clauses if not _DENIED.search(clause)]
    naming = [_AROUND.sub("", clause) for clause in affirmed]
    naming = [clause for clause in naming if _NAMES_SEIZURE.search(clause) or _TYPES.search(clause)]
    if denied and not naming:  # "no clinical seizure, EEG only"
        return Meaning.UNSURE if any(map(_ON_THE_EEG.search, affirmed)) else Meaning.DENIAL
    if not naming:
        if _PLACED_ONSET.fullmatch(text[:_MAX_CHARACTERS].strip()):
            return Meaning.BARE_START
        # Some technicians start their own remarks with a "Z", so that these sort together.
        return _without_seizure(words.removeprefix("z "), "?" in text)
    is_doubted = any(map(_DOUBT.search, naming)) or any(map(_DOUBT_ALONE.fullmatch, clauses))
    if denied or is_doubted or "?" in text or any(map(_NEGATED.search, naming)):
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
    if is_question and words.startswith("onset"):
        return Meaning.UNSURE
    if _BARE_END.fullmatch(words):
        return Meaning.BARE_END
    if bare := _BARE.fullmatch(words):
        return Meaning.BARE_START if bare[1] in ("onset", "start") else Meaning.BARE_END
    if _STATE.fullmatch(words):
        return Meaning.STATE
    is_other = _AROUND.search(words) or (_OTHER.match(words) and not _SUSPECT.search(words))
    return Meaning.OTHER if is_other else Meaning.UNKNOWN


def takes_back(notes: str) -> bool:
    """Whether a seizure's notes deny or doubt it. "No seizures for a week before" does not."""
    clauses = _clauses(notes)
    doubts = [c for c in clauses if _DOUBT.search(c) and _NAMES_SEIZURE.search(c)]
    is_question = "?" in notes and len(plain(notes).split()) <= 2
    is_said = any(_TAKEN_BACK.search(c) or _DOUBT_ALONE.fullmatch(c) for c in clauses)
    return is_said or is_question or bool(doubts)


def names_type_only(text: str) -> bool:
    return bool(_TYPES.search(plain(text))) and not _NAMES_SEIZURE.search(plain(text))


def may_be_a_seizure(text: str) -> bool:
    """Whether it has a word that people use for one, and for other things too."""
    return bool(_SUSPECT.search(plain(text)))


def is_bare_seizure(text: str) -> bool:
    return bool(_NAMES_SEIZURE.fullmatch(plain(text)))
