"""The paper's Figures 1 to 5 and Tables 3 and 6. Every bias is integrated, so none has noise."""

import math

import numpy as np
import printed
from printed import ALPHAS, BP, MONTH, MS, WEEK

import ql_additive as qla
from ql_additive import paper


def exact_calls(model, t):
    return paper.option_prices(paper.increment(model, 0, t), 1, printed.strikes(t))


def bias(sampler, model, t):
    """Return the bias of each of the 30 calls, in bp of the forward."""
    return (paper.integrated_calls(sampler, printed.strikes(t)) - exact_calls(model, t)) / BP


def standard_error(sampler, t):
    """Return the calls' mean standard error at 1e7 draws, in bp, estimated from fewer."""
    spots = np.exp(sampler.rvs(200_000, random_state=1))
    deviations = [np.maximum(spots - strike, 0).std() for strike in printed.strikes(t)]
    return np.mean(deviations) / 1e7**0.5 / BP


def densities(report):
    with report.figure("1-densities", "ATS densities over their peaks, α = 2/3", 2) as axes:
        for name, t, style in (("one day", 1 / 365, "-"), ("one year", 1.0, "--")):
            law, x = paper.increment(printed.model(), 0, t), np.sinh(np.linspace(-5, 5, 301)) / 75
            for panel, scale in zip(axes, (t**0.5, 1), strict=True):
                values = paper.density(law, x * scale)
                panel.plot(x, values / values.max(), style, label=name)
        axes[0].set(xlabel="x / √t")
        axes[1].set(xlabel="x")


def lewis_against_hilbert(report):
    span, ms, errors = (-0.3, 0.3), range(5, 12), {}
    for M in ms:
        grid = paper.FourierGrid(printed.model(), 0, MONTH, M)
        exact = paper.cdf(grid.law, grid.nodes(*span))
        displaced = grid.displaced_cdf(*span, 0, 0.01)
        estimates = {
            "Lewis": grid.lewis_cdf(*span),
            "Hilbert": grid.hilbert_cdf(*span),
            "Lewis, displaced": grid.displaced_cdf(*span, grid.shift(), 0.01),
            "Hilbert, displaced": displaced,
            "Hilbert, displaced, real part": displaced.real,
        }
        for name, values in estimates.items():
            errors.setdefault(name, []).append(np.abs(values - exact).mean())
    rows = [[name, *(f"{e:.0e}" for e in row[:5])] for name, row in errors.items()]
    report.table("hilbert", "Mean error of the one-month CDF", ["M", *ms[:5]], rows)
    title = "Mean absolute error of the one-month CDF on [-0.3, 0.3], α = 2/3"
    with report.figure("2-lewis-hilbert", title, 2, sharey=True) as (moved, symmetric):
        for (name, row), style in zip(
            errors.items(), ["C0o-", "C3s-", "C0o-", "C3s-", "C1x--"], strict=True
        ):
            (moved if "displaced" in name else symmetric).semilogy(ms, row, style, label=name)
        moved.set(title="frequencies displaced by 0.01 h", xlabel="M", ylabel="error")
        symmetric.set(title="symmetric frequencies", xlabel="M")


def error_bounds(report):
    model, reach = printed.model(), 5 * MONTH**0.5
    grids = [paper.FourierGrid(model, 0, MONTH, M) for M in MS]
    bounds = np.array([paper.bias_bound(grid, -reach, reach, 1, 1.0) for grid in grids])
    exact = paper.option_prices(grids[0].law, 1, 1.0)
    samplers = [paper.FixedGrid(model, 0, MONTH, M, "linear") for M in MS]
    curves = {
        "bound: CDF": (bounds[:, 0], "C2^-"),
        "bound: truncation": (bounds[:, 1], "C0o-"),
        "bound: interpolation": (bounds[:, 2], "C3s-"),
        "measured bias": ([abs(paper.integrated_calls(s, 1.0) - exact) for s in samplers], "kx--"),
    }
    rows = [[name, *(f"{value:.0e}" for value in row)] for name, (row, _) in curves.items()]
    title = "Bias of the one-month at-the-money call, linear interpolation, α = 2/3"
    report.table("bounds", title, ["M", *MS], rows)
    with report.figure("3-error-bounds", title) as axes:
        for name, (row, style) in curves.items():
            axes.semilogy(MS, row, style, label=name)
        axes.set(xlabel="M", ylabel="fraction of the forward", ylim=(1e-25, 1e8))


def spline_against_linear(report):
    model, rows = printed.model(), []
    for number, name, t in ((4, "week", WEEK), (5, "month", MONTH)):
        title = f"Greatest bias of 30 one-{name} calls, α = 2/3"
        with report.figure(f"{number}-spline-linear-{name}", title) as axes:
            for interpolation, style, claim in (("linear", "C3s-", 2), ("spline", "C0o-", 6)):
                samplers = [paper.FixedGrid(model, 0, t, M, interpolation) for M in MS]
                errors = [np.abs(bias(sampler, model, t)).max() for sampler in samplers]
                steps, logs = np.log([sampler.gamma for sampler in samplers]), np.log(errors)
                early, late = (
                    np.polyfit(steps[part], logs[part], 1)[0] for part in (slice(5), slice(4, 8))
                )
                rows.append([name, interpolation, claim, f"{early:.1f}", f"{late:.1f}"])
                axes.semilogy(MS, errors, style, label=interpolation)
            noise = standard_error(samplers[-1], t)
            axes.axhline(noise, color="C2", linestyle="--", label="standard error of 10⁷ draws")
            axes.set(xlabel="M", ylabel="bp of the forward")
    header = ["expiry", "interpolation", "paper, M = 6 to 10", "M = 6 to 10", "M = 10 to 13"]
    report.table("orders", "Order of the greatest bias in γ", header, rows)


def errors_by_grid(report):
    rows, greatest = [], []
    for label, alpha in ALPHAS.items():
        model = printed.model(alpha)
        samplers = [paper.FixedGrid(model, 0, MONTH, M) for M in MS]
        errors = np.abs([bias(sampler, model, MONTH) for sampler in samplers])
        measured = {
            "MAX": errors.max(axis=1),
            "RMSE": np.sqrt(np.mean(errors**2, axis=1)),
            "MAPE": 100 * np.mean(errors * BP / exact_calls(model, MONTH), axis=1),
            "SD": [standard_error(sampler, MONTH) for sampler in samplers],
        }
        for metric, values in measured.items():
            pair = [
                [label, f"{metric}, paper", *(f"{v:.2f}" for v in printed.ERRORS[label][metric])],
                [label, f"{metric}, here", *(significant(value) for value in values)],
            ]
            rows += pair
            greatest += pair if metric == "MAX" else []
    header = ["α", "", *(f"M = {M}" for M in MS)]
    report.table("errors", "Table 3: errors of 30 one-month calls (bp; MAPE in %)", header, rows)
    report.table("greatest", "Table 3: the greatest errors alone (bp)", header, greatest)


def errors_by_strike(report):
    model = printed.model()
    spline, linear = (
        bias(paper.FixedGrid(model, 0, MONTH, 10, kind), model, MONTH)
        for kind in ("spline", "linear")
    )
    columns = {
        "strike": (100 * printed.strikes(MONTH), ".2f"),
        "price, paper": (printed.CALLS, ".2f"),
        "price, here": (100 * exact_calls(model, MONTH), ".4f"),
        "spline, paper": (printed.SPLINE_ERRORS, ".2f"),
        "spline, here": (spline, ".4f"),
        "linear, paper": (printed.LINEAR_ERRORS, ".2f"),
        "linear, here": (linear, ".2f"),
        "default sampler": (bias(qla.LewisFFTSampler(model, 0, MONTH), model, MONTH), ".0e"),
    }
    rows = [[format(values[i], spec) for values, spec in columns.values()] for i in range(30)]
    title = "Table 6: one-month calls at M = 10 (prices in %, errors in bp)"
    report.table("strikes", title, list(columns), rows)
    report.table("some_strikes", "Table 6: every seventh row", list(columns), rows[::7])


def significant(value):
    """Return two significant digits, with no exponent."""
    return f"{value:.{max(0, 1 - math.floor(math.log10(value)))}f}"
