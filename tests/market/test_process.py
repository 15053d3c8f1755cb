import pytest
import QuantLib as ql

import ql_additive as qla
from ql_additive.market.process import check_process, observables, reference_date, time_to

TODAY = ql.Date(15, 1, 2025)
MODEL = qla.Brownian(0.2)


def flat(days=None, start=TODAY):
    return ql.FlatForward(start, 0.03, days or ql.Actual365Fixed())


def quote(value):
    return ql.QuoteHandle(ql.SimpleQuote(value))


def curve(*args):
    return ql.YieldTermStructureHandle(flat(*args))


def black_scholes(spot, dividend, risk_free):
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(
        spot, dividend, risk_free, ql.BlackVolTermStructureHandle(volatility)
    )


def additive(spot, dividend, risk_free):
    return qla.AdditiveProcess(spot, dividend, risk_free, MODEL)


def listen(process):
    heard = []
    observer = ql.Observer(lambda: heard.append(1))
    for observable in observables(process):
        observer.registerWith(observable)
    return observer, heard


def test_accessors_give_back_the_arguments():
    spot, dividend, risk_free = quote(100), curve(), curve(ql.Actual360())
    process = qla.AdditiveProcess(spot=spot, dividendTS=dividend, riskFreeTS=risk_free, model=MODEL)
    assert process.stateVariable() is spot
    assert process.dividendYield() is dividend
    assert process.riskFreeRate() is risk_free
    assert process.model() is MODEL
    assert process.x0() == 100
    assert process.time(TODAY + 90) == 0.25
    assert not isinstance(process, ql.StochasticProcess)


@pytest.mark.parametrize("make", [additive, black_scholes])
def test_the_clock_is_the_risk_free_curve(make):
    process = make(quote(100), curve(), curve(ql.Actual360(), TODAY - 2))
    check_process(process)
    assert reference_date(process) == TODAY - 2
    assert time_to(process, TODAY + 178) == 0.5
    assert time_to(process, TODAY - 4) == -2 / 360


@pytest.mark.parametrize("make", [additive, black_scholes])
def test_handles_may_be_linked_later_and_every_change_is_heard(make):
    spot = ql.RelinkableQuoteHandle()
    dividend, risk_free = (ql.RelinkableYieldTermStructureHandle() for _ in range(2))
    process = make(spot, dividend, risk_free)
    with pytest.raises(qla.AdditiveError, match="riskFreeTS handle is empty"):
        time_to(process, TODAY)
    _observer, heard = listen(process)
    level = ql.SimpleQuote(100)
    for change in (
        lambda: spot.linkTo(level),
        lambda: level.setValue(101),
        lambda: dividend.linkTo(flat()),
        lambda: risk_free.linkTo(flat()),
    ):
        heard.clear()
        change()
        assert heard
    assert (process.x0(), reference_date(process)) == (101, TODAY)


def test_an_empty_spot_is_named():
    with pytest.raises(qla.AdditiveError, match="spot handle is empty"):
        additive(ql.QuoteHandle(), curve(), curve()).x0()


def test_set_model_notifies_and_a_bad_model_changes_nothing():
    process = additive(quote(100), curve(), curve())
    _observer, heard = listen(process)
    with pytest.raises(TypeError, match="pass an AdditiveModel"):
        process.setModel(0.3)
    assert (process.model(), heard) == (MODEL, [])
    process.setModel(qla.Brownian(0.3))
    process.setModel(qla.Brownian(0.4))
    assert (process.model(), heard) == (qla.Brownian(0.4), [1, 1])


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [
        (0, 100.0, r"spot has type float; pass ql.QuoteHandle\(ql.SimpleQuote"),
        (0, ql.SimpleQuote(100), r"pass ql.QuoteHandle\(spot\)"),
        (1, 0.02, r"dividendTS has type float; pass ql.YieldTermStructureHandle\(ql.FlatForward"),
        (2, flat(), r"pass ql.YieldTermStructureHandle\(riskFreeTS\)"),
        (3, ql.BlackVolTermStructureHandle(), r"such as Brownian\(sigma\)"),
        (3, qla.Brownian, "the class Brownian; call it"),
    ],
)
def test_a_wrong_argument_names_the_remedy(position, value, message):
    arguments = [quote(100), curve(), curve(), MODEL]
    arguments[position] = value
    with pytest.raises(TypeError, match=message):
        qla.AdditiveProcess(*arguments)


def test_other_processes_are_refused_with_what_to_use():
    spot, rates = quote(100), curve()
    volatility = black_scholes(spot, rates, rates).blackVolatility()
    for process, message in [
        (ql.HestonProcess(rates, rates, spot, 0.04, 1, 0.04, 0.3, 0), "HestonProcess is not an"),
        (ql.Merton76Process(spot, rates, rates, volatility, spot, spot, spot), r"Merton\(sigma"),
        (ql.VarianceGammaProcess(spot, rates, rates, 0.1, 0.2, 0), r"VarianceGamma\(sigma"),
        (MODEL, r"Brownian is not a process; pass AdditiveProcess\("),
    ]:
        with pytest.raises(TypeError, match=message):
            check_process(process)


def test_from_process_follows_the_spot_and_curves():
    level, dividend, risk_free = ql.SimpleQuote(100), curve(ql.Actual360()), curve()
    spot = ql.QuoteHandle(level)
    for source in (
        black_scholes(spot, dividend, risk_free),
        ql.HestonProcess(risk_free, dividend, spot, 0.04, 1, 0.04, 0.3, 0),
        additive(spot, dividend, risk_free),
    ):
        process = qla.AdditiveProcess.fromProcess(source, qla.Brownian(0.3))
        level.setValue(level.value() + 1)
        assert (process.x0(), process.model()) == (level.value(), qla.Brownian(0.3))
        assert process.dividendYield().discount(TODAY + 90) == dividend.discount(TODAY + 90)
        assert process.riskFreeRate().discount(TODAY + 90) == risk_free.discount(TODAY + 90)
    with pytest.raises(TypeError, match="VarianceGammaProcess does not give back"):
        qla.AdditiveProcess.fromProcess(
            ql.VarianceGammaProcess(spot, dividend, risk_free, 0.1, 0.2, 0), MODEL
        )


def test_no_dividend_curve_and_quantlib_s_keyword_for_the_spot():
    option = ql.VanillaOption(ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(TODAY + 365))
    volatility = black_scholes(quote(100), curve(), curve()).blackVolatility()
    option.setPricingEngine(
        ql.AnalyticEuropeanEngine(ql.BlackScholesProcess(quote(100), curve(), volatility))
    )
    expected = option.NPV(), option.dividendRho()
    for process in (
        additive(quote(100), None, curve()),
        qla.AdditiveProcess(s0=quote(100), riskFreeTS=curve(), model=MODEL),
    ):
        option.setPricingEngine(qla.AnalyticLewisEngine(process))
        assert (option.NPV(), option.dividendRho()) == pytest.approx(expected)
    with pytest.raises(TypeError, match="pass None for dividendTS"):
        qla.AdditiveProcess(quote(100), curve(), MODEL)
    with pytest.raises(TypeError, match="both spot and s0"):
        qla.AdditiveProcess(quote(100), None, curve(), MODEL, s0=quote(100))
    with pytest.raises(TypeError, match="referenceDate has type str"):
        qla.AdditiveProcess(quote(100), None, curve(), MODEL, referenceDate="2025-01-15")


def test_a_black_scholes_method_says_why_it_is_missing():
    process = additive(quote(100), curve(), curve())
    with pytest.raises(AttributeError, match=r"'diffusion'.* may jump; use PathGenerator"):
        process.diffusion(0, 100)
    with pytest.raises(AttributeError, match="use blackVolSurface"):
        process.blackVolatility()
    with pytest.raises(AttributeError, match=r"no attribute 'spot'$"):
        _ = process.spot
