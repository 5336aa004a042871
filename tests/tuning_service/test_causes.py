"""Every code has words, for a command and for a page."""

import pickle
import re
from string import Formatter

from alert_service.wording.tuning import TUNING_CAUSES, worded
from onsetwatch.v1.device_pb2 import Cause
from tests.stack import ROOT
from tuning_service.causes import WORDS, TuningError, cause


def values_of(words):
    return {name for _, name, _, _ in Formatter().parse(words) if name}


def test_a_page_has_everyday_words_for_every_code():
    for code, words in WORDS.items():
        assert values_of(TUNING_CAUSES[code]) <= values_of(words), code
    assert not re.search(r"\b(profile|confirmer|fold)", " ".join(TUNING_CAUSES.values()))


def test_every_code_and_stage_that_a_job_can_give_has_words():
    files = [
        *ROOT.glob("tuning_service/fitting/**/*.py"),
        *ROOT.glob("tuning_service/server/**/*.py"),
    ]
    source = "".join(file.read_text() for file in files)
    of_summaries = (ROOT / "alert_service/wording/tuning_summary.py").read_text()
    given = set(re.findall(r'(?:\bcause|_coded|\.run)\(\s*"([\w -]+\w)"', source))
    assert len(given) > 35 and all(
        f'"{code}"' in of_summaries for code in given - TUNING_CAUSES.keys()
    )


def test_what_has_no_known_code_is_shown_as_it_is():
    for causes in ([], [Cause()], [cause("made-sooner"), cause("from-a-later-release")]):
        assert worded(causes, "the built-in profile") == "the built-in profile"


def test_an_error_keeps_its_cause_on_its_way_from_a_worker():
    error = pickle.loads(pickle.dumps(TuningError(cause("nothing-fitted", detail="\udcff"))))
    assert (error.cause.code, str(error)) == ("nothing-fitted", "nothing could be fitted: ?")
