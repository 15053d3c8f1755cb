"""From an option chain to a priced barrier.

    python examples/calibrate_chain.py [CHAIN.csv] [--spot 100] [--date 2026-03-20] [--plot fit.png]

With no file, it makes up a chain from a known model, with spreads and prices in whole cents.
"""

import argparse

import QuantLib as ql

import ql_additive as qla


def generating_process() -> qla.AdditiveProcess:
    """Return the market behind the made-up quotes."""
    today = ql.Settings.instance().evaluationDate
    dividends, rates = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        for rate in (0.015, 0.04)
    )
    model = qla.PowerLawATS(alpha=0.75, sigma=0.13, k=0.6, eta=17, beta=0.6, delta=-0.1)
    return qla.AdditiveProcess(ql.QuoteHandle(ql.SimpleQuote(1000)), dividends, rates, model)


def generated_chain() -> list[dict]:
    """Return the rows of a plain table of quotes."""
    today = ql.Settings.instance().evaluationDate
    engine = qla.AnalyticLewisEngine(generating_process())
    rows = []
    for days in (30, 61, 91, 182, 365, 730):
        for strike in range(700, 1301, 20):
            for kind, sign in (("call", ql.Option.Call), ("put", ql.Option.Put)):
                payoff = ql.PlainVanillaPayoff(sign, strike)
                option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
                option.setPricingEngine(engine)
                price = option.NPV()
                half_spread = 0.2 + 0.01 * price
                bid, ask = round(max(price - half_spread, 0), 2), round(price + half_spread, 2)
                contract = {"expiry": today + days, "strike": strike, "type": kind}
                rows.append(contract | {"bid": bid, "ask": ask, "spot": 1000, "date": today})
    return rows


def knock_in_put(process: qla.AdditiveProcess) -> ql.BarrierOption:
    """Return a stock QuantLib barrier option, with its engine set."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, process.x0())
    exercise = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + ql.Period("1Y"))
    option = ql.BarrierOption(ql.Barrier.DownIn, 0.8 * process.x0(), 0, payoff, exercise)
    nyse = ql.UnitedStates(ql.UnitedStates.NYSE)
    option.setPricingEngine(
        qla.MCBarrierEngine(process, "pr", monitoring=nyse, requiredSamples=200_000, seed=42)
    )
    return option


def main() -> None:
    parser = argparse.ArgumentParser(description="From an option chain to a priced barrier.")
    parser.add_argument("chain", nargs="?", help="a CBOE download, or a table of quotes")
    parser.add_argument("--spot", type=float, help="if the file gives none")
    parser.add_argument("--date", help="of the quotes, if the file gives none")
    parser.add_argument("--plot", metavar="FILE", help="save a picture of the smiles")
    arguments = parser.parse_args()

    try:
        source = arguments.chain or generated_chain()
        quotes = qla.readQuotes(source, spot=arguments.spot, date=arguments.date)
        fit = qla.calibrate(quotes, qla.JumpMixture)
    except (qla.AdditiveError, OSError) as error:
        parser.exit(1, f"{error}\n")
    ql.Settings.instance().evaluationDate = fit.date
    print(fit.report())
    if arguments.plot:
        fit.plot().savefig(arguments.plot)

    option = knock_in_put(fit.process)
    print(
        "\nOne-year at-the-money put, knocked in at 80% on any close: "
        f"{option.NPV():.2f} +- {option.errorEstimate():.2f}"
    )


if __name__ == "__main__":
    main()
