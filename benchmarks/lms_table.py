"""LMS averaging on the 18 channels of `full-montage`, once it is warm.

python -m benchmarks.lms_table CORPUS

Those runs begin 10 s before their seizure, and the paper's form is silent for 30 s, so the
patient's quiet runs are put in front. `onsetwatch reproduce` gives the rest of the table.

Sensitivity is the mean over patients. Specificity is the share of seizure-free hours that raise no
alarm, as a mean over people; here there are 19 whole hours, of 7 people. The paper had 22 channels,
and scored 425 whole hours; here a seizure must be found by the strict rule. The three settings are
run as shipped, so their thresholds have seen these people.

The paper's form does not reproduce its result. On 18 channels the power rises so gradually that its
20 s median follows it: the ratio passes 20 in 7 of the 10 seizures, but never for the 4 s that are
required. The paper does not specify its low-pass filter. Of five that were tried, from 0.03 to 0.5
Hz, the best found one seizure.
"""

import sys
from functools import reduce
from pathlib import Path

from benchmarks import alterations
from benchmarks.bench import run_one, show
from tuning_service.evaluation.patients import load_patients
from tuning_service.studies.reproduction.experiments import lms_profiles


def warmed(own):
    quiet = reduce(alterations.joined, (one for one in own if not one.seizures))
    return [alterations.joined(quiet, one) for one in own if one.seizures]


if __name__ == "__main__":
    patients = load_patients([Path(sys.argv[1]) / "full-montage"])
    seizures = [one for own in patients.values() for one in warmed(own)]
    for name, (profile, _) in lms_profiles().items():
        found = sum(run_one("", one, profile, None).found_by() is not None for one in seizures)
        show(name, f"{found} of {len(seizures)}")
