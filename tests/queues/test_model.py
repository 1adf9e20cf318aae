import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from flagfall import queues
from flagfall.errors import ConvergenceError, EstimationError, UsageError
from flagfall.queues import active_set, precise

from support.queues import distance, exact_logit, random_market

pytestmark = pytest.mark.filterwarnings("error")


def test_one_pair_has_its_closed_form():
    found = queues.solve_logit([3], [1], [[0.5]], [[1.0]])
    matches = 1 / (1 + np.exp(-1.0))
    assert found.matches.item() == pytest.approx(matches, abs=1e-14)
    assert found.rider_waits.item() == pytest.approx(0.5 - np.log(matches / (3 - matches)), abs=1e-13)
    assert found.burnt == pytest.approx((matches * found.rider_waits.item(), 0))


@pytest.mark.parametrize("sigma", [3, 1, 0.2, 0.02])
def test_solutions_meet_the_definition_and_one_side_waits(sigma):
    for seed in range(40):
        market = random_market(seed, most=12)
        found = queues.solve_logit(*market, sigma)
        assert not queues.check_equilibrium(*market, found, queues.Gumbel(sigma), tolerance=1e-10)
        assert not (found.rider_waits * found.taxi_waits).any()
        assert found.error < 1e-8


def test_sweeps_alone_reach_the_active_set_solution():
    for seed in (1, 2, 4, 7, 8):
        market = queues.model.AggregateMarket.of(*random_market(seed))
        log_b = np.log(market.m)
        for _ in range(400):
            _, log_b = active_set.sweep(market, log_b)
        assert np.exp(log_b) == pytest.approx(queues.solve_logit(*random_market(seed)).unmatched_taxis, abs=1e-11)


def _tied_markets(count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield *rng.integers(1, 3, (2, 2)), *rng.integers(0, 4, (2, 2, 2))


@pytest.mark.parametrize("base", [10**3, 10**8, 10**22, 10**90], ids=lambda base: f"{base:.0e}")
def test_small_sigma_gives_the_exact_answer(base):
    for market in _tied_markets(25):
        matches, waits = exact_logit(*market, base)
        found = queues.solve_logit(*market, 1 / np.log(float(base)))
        assert found.matches == pytest.approx(matches, abs=1e-8)
        assert found.rider_waits - found.taxi_waits == pytest.approx(waits, abs=1e-8)


def test_without_more_digits_every_wrong_answer_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr(precise, "BUDGET", 0)
    wrong = quiet = 0
    for base in (10**3, 10**6, 10**22):
        for market in _tied_markets(25):
            matches, waits = exact_logit(*market, base)
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = queues.solve_logit(*market, 1 / np.log(float(base)))
            off = max(np.abs(found.matches - matches).max(), np.abs(found.rider_waits - found.taxi_waits - waits).max())
            assert off <= 2 * found.error
            assert [w.category for w in caught] == [queues.PrecisionWarning] * (found.error > 1e-6)
            wrong, quiet = wrong + (off > 1e-3), quiet + (not caught)
    assert wrong >= 3 and quiet >= 20


@pytest.mark.parametrize("sigma", [1e-12, 1e-300, 5e-324])
def test_a_vanishing_sigma_warns_and_stays_finite(sigma):
    with pytest.warns(queues.PrecisionWarning, match="too small for double precision"):
        found = queues.solve_logit([2.0], [1.0], [[3.0]], [[1.0]], sigma)
    assert (found.matches.item(), found.rider_waits.item()) == pytest.approx((1, 3), abs=1e-5)


def test_a_market_that_does_not_clear_is_an_error(monkeypatch):
    search = active_set.search
    monkeypatch.setattr(active_set, "search", lambda market: search(market, sweeps=1))
    monkeypatch.setattr(active_set, "STEPS", 0)
    monkeypatch.setattr(precise, "BUDGET", 0)
    with pytest.raises(ConvergenceError, match="did not clear"):
        queues.solve_logit([3, 2], [1, 4], [[1, 2], [2, 1]], [[2, 1], [0, 1]])


def test_scale_of_masses_and_of_utilities_changes_nothing_else():
    n, m, alpha, gamma = random_market(4)
    found, scaled = (
        queues.solve_logit(n, m, alpha, gamma),
        queues.solve_logit(n * 1e9, m * 1e9, 7 * alpha, 7 * gamma, 7),
    )
    assert scaled.matches / 1e9 == pytest.approx(found.matches) and scaled.taxi_waits / 7 == pytest.approx(
        found.taxi_waits
    )
    uneven = n * np.logspace(-8, 8, len(n)), m, alpha, np.where(alpha > 1, -1e300, gamma)
    assert not queues.check_equilibrium(*uneven, queues.solve_logit(*uneven))


def test_empty_types_and_impossible_pairs_drop_out():
    alpha = np.array([[1.0, -np.inf, 2.0], [5.0, 5.0, 5.0]])
    found = queues.solve_logit([2, 0], [1, 3, 0], alpha, np.ones((2, 3)))
    alone = queues.solve_logit([2], [1], [[1.0]], [[1.0]])
    assert found.matches.sum() == found.matches[0, 0] == pytest.approx(alone.matches.item())
    assert found.unmatched_taxis[1:].tolist() == [3, 0] and np.count_nonzero(found.rider_waits) == 1
    assert queues.solve_logit([], [2], [], []).unmatched_taxis.tolist() == [2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": [-1, 1]}, "n must be finite and not negative"),
        ({"m": [[1]]}, "one mass for each type"),
        ({"alpha": [[1, 2]]}, r"shape \(1, 2\), but \(2, 1\)"),
        ({"gamma": [[np.nan], [1]]}, "Write -inf"),
        ({"alpha": [["a"], ["b"]]}, "array of numbers"),
        ({"sigma": 0}, "sigma must be one positive"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(UsageError, match=message):
        queues.solve_logit(**{"n": [1, 1], "m": [1], "alpha": [[1], [2]], "gamma": [[0], [0]]} | change)


@pytest.mark.parametrize("sigma", [1, 0.4])
def test_inverted_utilities_give_back_the_market(sigma):
    for seed in range(25):
        market = queues.model.AggregateMarket.of(*random_market(seed))
        seen = queues.solve_logit(*random_market(seed), sigma)
        counts = seen.matches, seen.unmatched_riders, seen.unmatched_taxis
        found = queues.invert(*counts, seen.rider_waits, seen.taxi_waits, sigma)
        assert found.alpha == pytest.approx(market.alpha, abs=1e-9) and found.gamma == pytest.approx(market.gamma)
        assert distance(queues.solve_logit(found.n, found.m, found.alpha, found.gamma, sigma), seen) < 1e-8

        bounds = queues.invert(*counts, sigma=sigma)
        slack = [
            (getattr(market, u)[market.possible] - getattr(bounds, u)[market.possible]) for u in ("alpha", "gamma")
        ]
        assert not bounds.identified and np.minimum(*slack) == pytest.approx(0, abs=1e-9)


def test_inversion_refuses_what_no_logit_market_gives():
    with pytest.raises(EstimationError, match="No rider of type 0 is unmatched"):
        queues.invert([[1]], [0], [1])
    with pytest.raises(UsageError, match="Both sides wait"):
        queues.invert([[1]], [1], [1], [[1]], [[2]])


def test_the_three_matching_functions_meet_their_equations_and_scale_as_the_paper_says():
    for seed in range(15):
        n, m, alpha, gamma = random_market(seed)
        found, doubled = (queues.matching_functions(k * n, k * m, alpha, gamma, 0.5) for k in (1, 2))
        forms = {"dagsvik_menzel": np.multiply, "choo_siow": lambda x, y: np.sqrt(x * y), "money_burning": np.minimum}
        for name, form in forms.items():
            mu, a, b = vars(getattr(found, name)).values()
            assert mu == pytest.approx(form(a[:, None] * np.exp(2 * alpha), b * np.exp(2 * gamma)), abs=1e-10)
            assert np.append(a + mu.sum(axis=1), b + mu.sum(axis=0)) == pytest.approx(np.append(n, m))
            if mu.any():
                extra = getattr(doubled, name).matches.sum() / mu.sum() - 2
                assert extra > 1e-9 if name == "dagsvik_menzel" else abs(extra) < 1e-9


@pytest.mark.parametrize(("rider_money", "taxi_money"), [(1, 1), (0.1, 2), (3, 0.01)])
def test_at_the_clearing_fares_nobody_waits(rider_money, taxi_money):
    for seed in range(15):
        n, m, alpha, gamma = random_market(seed)
        found = queues.clearing_fares(n, m, alpha, gamma, rider_money, taxi_money)
        repriced = n, m, alpha - rider_money * found.fare_changes, gamma + taxi_money * found.fare_changes
        masses, no_waits = (found.matches, found.unmatched_riders, found.unmatched_taxis), np.zeros((2, *alpha.shape))
        assert not queues.check_equilibrium(*repriced, queues.Equilibrium(*masses, *no_waits), tolerance=1e-10)


def test_the_worked_market_of_the_docs_gives_its_table():
    page, names = (Path(__file__).parents[2] / "docs/companions/queues.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), names)
    found, cleared = names["found"], names["cleared"]
    for pair in np.ndindex(2, 2):
        figures = (f"{values[pair]:.2f}" for values in (found.matches, found.rider_waits, found.taxi_waits))
        assert f"| {' | '.join(figures)} | {cleared.fare_changes[pair]:+.2f} |" in page
