"""The rule for the budget, and the rules that rank candidates."""

import pytest
from scipy import stats

from onsetwatch.measuring.scoring import Score
from tuning_service.fitting.scoring import ranking
from tuning_service.fitting.scoring.budget import Rate
from tuning_service.fitting.scoring.luck import binomial_tail, poisson_tail

DAY = 86400


def result(delays, false_alarms=0, days=0.1, weight=1):
    score = Score(tuple(delays), false_alarms, days * DAY)
    return ranking.Result(score, Rate.of([(score, weight)]))


@pytest.mark.parametrize(
    ("false_alarms", "days", "budget", "over"),
    [(0, 0, 2, 0), (2, 1, 2, 0), (3, 1, 2, 1), (1, 0.01, 2, 1), (2.1, 1, 2, 1), (1, 30, 0, 1)],
)
def test_how_far_over_the_budget(false_alarms, days, budget, over):
    assert Rate(false_alarms, days * DAY).over(budget) == over


def test_a_clip_of_an_event_counts_once_and_background_for_the_hours_it_stands_for():
    event, background = Score((), 1, 120), Score((), 0, 120)
    assert Rate.of([(event, 1), (background, 719)]).per_day == 1
    assert Rate.of([(event, 1)], unstored_seconds=DAY - 120).per_day == 1
    assert Rate.of([(event, 30), (background, 690)]).per_day == 30


def test_it_takes_36_hours_to_show_two_a_day_and_none_can_show_zero():
    assert [Rate(0, hours * 3600).can_show(2) for hours in (35, 36)] == [False, True]
    assert not Rate(0, 1000 * DAY).can_show(0)


def test_one_night_moves_the_likely_rate_little_and_a_month_decides_it():
    assert Rate(1, DAY / 3).likely_per_day("balanced") < 2.5 < Rate(1, DAY / 3).per_day
    assert Rate(0, 30 * DAY).likely_per_day("sensitive") < 0.3


@pytest.mark.parametrize(
    ("new", "old", "is_worse"),
    [
        ((6, 1), (7, 7), True),
        ((2, 1), (7, 7), False),
        ((2, 0.01), (0, 30), False),
        ((9, 1), (0, 0), False),
    ],
)
def test_worse_in_use_takes_more_than_chance(new, old, is_worse):
    assert Rate(new[0], new[1] * DAY).is_clearly_above(Rate(old[0], old[1] * DAY)) is is_worse


@pytest.mark.parametrize(
    ("adjusted", "is_quieter", "wins"),
    [
        (result([8, 10, None], 1), False, False),
        (result([6, 10, None], 1), False, True),
        (result([8, 10, 20], 1), False, True),
        (result([-4, 10, None], 1), False, True),
        (result([2, 2, 2], 2), False, False),
        (result([2, 2, None], 1, weight=30), False, False),
        (result([2, None, 2], 0), True, False),
        (result([8.5, 10.5, None], 1), True, True),
        (result([11, 13, None], 1), True, False),
        (result([11, 13, None], 0), True, True),
    ],
)
def test_an_adjusted_profile_against_the_built_in_one(adjusted, is_quieter, wins):
    built_in = result([8, 10, None], 1)
    assert ranking.rank_adjusted([built_in, adjusted], [False, is_quieter])[0] == wins


def test_single_methods_rank_by_misses_then_the_budget_then_delay():
    best_first = [
        result([0, 5], 2, days=1),
        result([-5, 6], 0),
        result([1, 1], 1),
        result([1, None], 0),
    ]
    shuffled = [best_first[n] for n in (3, 1, 2, 0)]
    assert sorted(shuffled, key=lambda r: ranking.rank_alone(r, 2)) == best_first


@pytest.mark.parametrize(
    ("challenger", "holder", "wins"),
    [
        ([5, 5], result([None, None]), False),
        ([5, 5, 5], result([None] * 3), True),
        ([5, 5, None], result([None] * 3), False),
        ([1] * 8, result([12] * 8, days=2), False),
        ([1] * 9, result([12] * 9, days=2), True),
        ([1] * 9, result([12] * 9, days=1), False),
        ([9] * 30, result([12] * 30, days=30), False),
    ],
)
def test_the_best_of_twenty_needs_more_than_luck(challenger, holder, wins):
    assert ranking.is_more_than_luck(Score(tuple(challenger)), holder, 20, 2) is wins


def test_a_challenger_joins_only_within_the_budget():
    holder = result([None] * 3, 0, days=1)
    assert ranking.may_join(result([5] * 3, 2, days=1), holder, 2)
    assert not ranking.may_join(result([5] * 3, 3, days=1), holder, 2)


@pytest.mark.parametrize("count", [-1, 0, 1, 3, 40, 2100])
def test_the_tails_equal_scipys(count):
    for trials, chance in [(0, 0.5), (3, 0.1), (50, 0.9), (4000, 0.5), (5, 0), (5, 1)]:
        theirs = stats.binom.sf(count - 1, trials, chance)
        assert binomial_tail(count, trials, chance) == pytest.approx(theirs, abs=1e-9)
    for mean in (0, 0.01, 2.5, 30, 2000):
        theirs = stats.poisson.sf(count - 1, mean)
        assert poisson_tail(count, mean) == pytest.approx(theirs, abs=1e-9)
