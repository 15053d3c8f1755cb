"""One pricing spread over a Dask cluster. A seed gives the same price wherever it runs.

It needs the `dask` extra: pip install ".[dask]". For a real cluster, install the package on the
workers too, and give `Client` the scheduler's address.
"""

import QuantLib as ql
from dask.distributed import Client, LocalCluster

import ql_additive as qla


def price(**where):
    """Return the price of a weekly monitored barrier option, and its standard error."""
    today = ql.Settings.instance().evaluationDate
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, ql.Actual365Fixed()))
    model = qla.PowerLawATS(alpha=2 / 3, sigma=0.2, k=1, eta=1, beta=1, delta=-0.5)
    process = qla.AdditiveProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividends, rates, model)

    put, exercise = ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.EuropeanExercise(today + 364)
    option = ql.BarrierOption(ql.Barrier.DownIn, 80, 0, put, exercise)
    option.setPricingEngine(
        qla.MCBarrierEngine(
            process, monitoring=ql.Period("1W"), requiredSamples=2_000_000, seed=42, **where
        )
    )
    return option.NPV(), option.errorEstimate()


if __name__ == "__main__":  # the workers import this file
    ql.Settings.instance().evaluationDate = ql.Date(15, ql.January, 2025)
    print("on threads: {} +/- {:.4f}".format(*price()))
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        print("on Dask:    {} +/- {:.4f}".format(*price(executor=client.get_executor())))
