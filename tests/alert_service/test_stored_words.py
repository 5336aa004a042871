"""What is stored or sent as English is shown translated, and people's own words stay."""

from datetime import date

import pytest
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError

from alert_service.language import catalogs
from alert_service.language.speech import speaking, translated
from alert_service.web.app import _describe
from alert_service.wording import audit, fleet, names, profiles
from alert_service.wording.tuning_summary import summary
from onsetwatch.detectors.methods import METHODS
from onsetwatch.parameters.listing import list_parameters
from onsetwatch.profiles import default_profile, method_profile
from onsetwatch.v1.fleet_pb2 import Base
from onsetwatch.v1.tuning_pb2 import ProfileRecord
from tests import pseudo_language
from tests.pseudo_language import has_english
from tuning_service.causes import WORDS, cause, in_english
from tuning_service.server.rollouts.recipes import Recipe


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    pseudo_language.install(folder := tmp_path_factory.mktemp("languages"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(catalogs, "_loaded", dict(catalogs._loaded))
        patch.setattr(catalogs, "SHIPPED", folder)
        catalogs.load()
        yield


@pytest.fixture(autouse=True)
def foreign(installed):
    with speaking(pseudo_language.CODE):
        yield


@pytest.mark.parametrize("value", ["built in, quiet", "JSON at 127.0.0.1", "0 to 600", "seizure"])
def test_english_is_noticed_as_a_value_in_a_translated_sentence(value):
    sentence = translated("Before: {before}")
    assert has_english(sentence.format(before=value))
    assert not has_english(sentence.format(before=pseudo_language.pseudo(value)))


@pytest.mark.parametrize(
    "base",
    [
        Base(setting="quiet"),
        Base(methods=["line-length", "osorio-frei"]),
        Base(methods=["line-length"], paper=True),
        Base(profile=default_profile()),
    ],
)
def test_the_descriptions_of_a_push(base):
    recipe = Recipe(base, {"conditioning.high_pass_hz": "0.7"})
    for text in (recipe.description, recipe.make(default_profile(), "quiet").description):
        assert has_english(text) and not has_english(profiles.description(text))


def test_the_description_of_a_tuning():
    text = "a variant of built in, quiet, made sooner and quieter, or line-length on T7 and T8"
    assert not has_english(profiles.description(text))


def test_every_unit_and_range():
    for name in (name for name, method in METHODS.items() if method.default):
        for each in list_parameters(method_profile(name)):
            assert not has_english(translated(each.unit) + profiles.parameter_range(each.range))


def test_labels_actors_and_reasons():
    halt = in_english(cause("halted-by", name="the token t1"))
    shown = [
        names.channel("ntfy at 127.0.0.1:80, from the device"),
        names.actor("Ζωή (site's token)"),
        audit.detail("added a channel", "u1: Voice call to …0123"),
        audit.detail("halted a rollout", halt),
        fleet.refusal(WORDS["no-shadows"]),
    ]
    row = {"name": "profile", "before": "0 (as the device's file says: built in, quiet)"}
    shown += audit.tuning_changes([row | {"after": "2 (line-length alone)"}])[0].values()
    assert [text for text in shown if has_english(text)] == []


@pytest.mark.parametrize(
    "text",
    ["tested on Monday", "quiet", "Ann {x} alone", pytest.param("a copy of " * 900, id="deep")],
)
def test_own_words_stay(text):
    assert profiles.description(text) == audit.detail("pushed a profile", text) == text


def test_a_summary_without_known_causes_is_shown_as_it_is():
    for causes in ([], [cause("nothing-to-try-on"), cause("from-a-later-release")]):
        assert summary(ProfileRecord(summary="It is.", summary_causes=causes)) == "It is."


class Form(BaseModel):
    text: str = Field(max_length=3)
    count: float = Field(0, ge=0)
    day: date | None = None


@pytest.mark.parametrize(
    "body",
    [
        {},
        {"text": "four"},
        *({"text": "", "count": each} for each in ("x", -1)),
        {"text": "", "day": "31.2."},
    ],
)
def test_a_bad_field_is_refused_in_a_pages_language_and_in_pydantics_to_a_program(body):
    with pytest.raises(ValidationError) as caught:
        Form(**body)
    error = RequestValidationError(found := caught.value.errors())
    field, _, words = _describe(error, is_for_a_page=True)[1].partition(": ")
    assert not has_english(words)
    assert _describe(error, is_for_a_page=False) == (422, f"{field}: {found[0]['msg']}")
