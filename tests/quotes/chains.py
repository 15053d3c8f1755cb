"""Generated option chains, and the real ones where they are at hand."""

import datetime
import math
import warnings
from pathlib import Path

import pytest
import QuantLib as ql

from ql_additive import readQuotes
from ql_additive.fourier.lewis import option_prices
from ql_additive.models.law import increment

TODAY = datetime.date(2025, 1, 15)
SPOT, RATE, YIELD = 1300.0, 0.04, 0.015
MARKET = {"spot": SPOT, "date": TODAY}
CURVES = {"riskFreeTS": RATE, "dividendTS": YIELD}
DAYS = (37, 156, 366)


def forward(t):
    return SPOT * math.exp((RATE - YIELD) * t)


def chain(model=None, days=DAYS, half_spread=0.0, deviations=(-2, -1.3, -0.6, 0, 0.5, 1, 1.5)):
    """Return records of calls and puts. With no model, QuantLib prices them at 20% volatility."""
    records = []
    for day in days:
        t = day / 365
        discount = math.exp(-RATE * t)
        strikes = [5 * round(SPOT * math.exp(0.2 * z * t**0.5) / 5) for z in deviations]
        for sign, kind in ((1, "call"), (-1, "put")):
            if model is None:
                prices = [ql.blackFormula(sign, k, forward(t), 0.2 * t**0.5) for k in strikes]
            else:
                moneyness = [k / forward(t) for k in strikes]
                law = increment(model, 0, t)
                prices = forward(t) * option_prices(law, sign, moneyness, model._arithmetic)
            for strike, price in zip(strikes, prices, strict=True):
                mid = float(discount * price)
                quote = {"bid": round(mid - half_spread, 2), "ask": round(mid + half_spread, 2)}
                expiry = TODAY + datetime.timedelta(day)
                terms = {"expiry": expiry, "strike": strike, "type": kind}
                records.append(terms | (quote if half_spread else {"price": mid}))
    return records


def as_csv(records, delimiter=",", number="{:.2f}".format, date="%Y-%m-%d"):
    def cell(value):
        if isinstance(value, datetime.date):
            return value.strftime(date)
        return value if isinstance(value, str) else number(value)

    rows = [list(records[0]), *(map(cell, record.values()) for record in records)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def side_by_side(records):
    puts = {(r["expiry"], r["strike"]): r for r in records if r["type"] == "put"}
    return [(r, puts[r["expiry"], r["strike"]]) for r in records if r["type"] == "call"]


def symbol(record, root="ABC"):
    kind = record["type"][0].upper()
    return f"{root}{record['expiry']:%y%m%d}{kind}{1000 * record['strike']:08.0f}"


def as_old_cboe(records):
    def side(r):
        day = r["expiry"]
        letter = chr(ord("A") + day.month - 1 + 12 * (r["type"] == "put"))
        name = f"{day:%y %b} {r['strike']:.2f} (ABC{day:%y%d}{letter}{r['strike']}-E)"
        return f"{name},0.0,0.0,{r['bid']},{r['ask']},7,1200,"

    columns = "Last Sale,Net,Bid,Ask,Vol,Open Int,"
    head = [f"ABC (AN INDEX),{SPOT:.2f},+7.24,", "Jan 15 2025 @ 14:03 ET,"]
    rows = [side(call) + side(put) for call, put in side_by_side(records)]
    return "\r\n".join([*head, f"Calls,{columns}Puts,{columns}", *rows, ""])


def as_new_cboe(records, stamp="Date: 15 January 2025 at 16:20 GMT-5"):
    def side(r):
        return f"{symbol(r, r.get('root', 'ABC'))},0,-1.5,{r['bid']},{r['ask']},7,0.2,0.5,0.001,12"

    columns = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    head = ["", f"AN INDEX,Last: {SPOT:.2f},Change:  -4.5", f"{stamp},Bid: 1,Ask: 2,Size: 1*1"]
    rows = [
        f"{call['expiry']:%a %b %d %Y},{side(call)},{call['strike']:.2f},{side(put)}"
        for call, put in side_by_side(records)
    ]
    return "\n".join([*head, f"Expiration Date,Calls,{columns},Strike,Puts,{columns}", *rows])


def layout(name):
    """Return the path of a generated file in a vendor's layout. Each is of 20 March 2026."""
    ql.Settings.instance().evaluationDate = ql.Date(20, 3, 2026)
    return Path(__file__).parent / "layouts" / name


def read_quietly(source, **arguments):
    """Read quotes, and fail on any warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return readQuotes(source, **arguments)


def counts(quotes):
    return {reason: len(places) for reason, places in quotes.left_out.items()}


def volatilities(quotes):
    """Return QuantLib's Black volatility of each mid price that is out of the money."""
    columns = (quotes.sign, quotes.strike, quotes.forward, quotes.discount, quotes.time)
    return [
        ql.blackFormulaImpliedStdDev(int(sign), strike, forward, mid, discount) / time**0.5
        for sign, strike, forward, discount, time, mid in zip(
            *columns, (quotes.bid + quotes.ask) / 2, strict=True
        )
        if sign * (strike - forward) > 0
    ]


def real_chain(name):
    path = Path(__file__).parents[3] / "shared" / "quotes" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project")
    return path
