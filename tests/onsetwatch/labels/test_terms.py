"""What a label's words are taken to say."""

import pytest

from onsetwatch.labels.terms import Meaning, meaning_of

SAYINGS = {
    Meaning.SEIZURE: [
        *("non-clinical seizure", "During HV seizure", "Seizure: no response", "Siezure"),
        *("sz", "Seizure #2", "sz_foc_ia_nm", "sz_gen_m_tonicClonic", "fnsz", "seiz", "GTCS"),
        *("non-convulsive seizure", "subclinical sz", "seizure, no movement", "Focal", "absence"),
        *("Comment/Seizure", "seizure spreads left", "seizure, then post-ictal", "tonic-clonic"),
        *("seizure, stopped talking", "seizure on the left", "Seizure (asleep)"),
    ],
    Meaning.START: [
        "Seizure onset",
        "sz_start",
        "SzOnset",
        "SZSTART",
        "EEG onset",
        "seizure - onset",
        "SZ ON",
    ],
    Meaning.END: [
        "Seizure end",
        "sz offset",
        "END OF SEIZURE",
        "seizure stops; post ictal",
        "sz over",
    ],
    Meaning.DENIAL: [
        *(
            "absence of seizures",
            "Seizures: 0",
            "artifact mimicking seizure",
            "no spikes or seizures",
        ),
        *(
            "not a seizure",
            "No sz",
            "non-seizure",
            "nonseizure",
            "seizure free",
            "wasn't a seizure",
        ),
        *("no evidence of seizure", "seizure ruled out", "non-epileptic seizure", "PNES", "nesz"),
        *(
            "pseudoseizure",
            "psychogenic seizure",
            "no EEG seizure",
            "jerk, not seizure",
            "seizure: no",
        ),
    ],
    Meaning.OTHER: [
        *("post GTC", "Ictal SPECT injection"),
        *(
            "post ictal slowing",
            "postictal",
            "Post-Ictal",
            "pre ictal",
            "interictal spikes",
            "impd",
        ),
        *("bckg", "eyes closed", "after the seizure", "seizure meds given", "anti-seizure drug"),
        *("Sleep stage 2", "eyem_musc", "Photic 10 Hz", "talks during seizure", "post_ictal end"),
    ],
    Meaning.UNSURE: [
        *("No clinical seizure, EEG only", "seizure - artifact", "seizure (false positive)"),
        *(
            "possible seizure",
            "seizure?",
            "r/o sz",
            "seizure button",
            "seizure-like",
            "Sz detected",
        ),
        *("not sure it was a seizure", "no response seizure"),
    ],
    Meaning.UNKNOWN: [
        "nurse in room",
        "size",
        "3",
        "fit",
        "eyes rolling",
        "bad one",
        "muscle jerks",
    ],
}


@pytest.mark.parametrize(
    ("text", "meaning"), [(text, meaning) for meaning, texts in SAYINGS.items() for text in texts]
)
def test_meaning(text, meaning):
    assert meaning_of(text) == meaning
