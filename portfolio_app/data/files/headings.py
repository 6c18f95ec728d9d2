"""The usual names of columns, folded (lower case, letters and digits only). Earlier names are preferred."""

ADJUSTED = (
    *("adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjustedclosingprice", "adjustedprice"),
    *("adjprice", "adjusted", "bereinigterschlusskurs", "adjschluss", "clotureajustee", "cierreajustado"),
    *("chiusuraaggiustata", "fechamentoajustado"),
)
# These can be no ticker, so one of them is enough to show that a table holds one asset's bars.
SURE_CLOSE = (
    *("close", "closelast", "closeprice", "closingprice", "closing", "pxlast", "lastprice", "schlusskurs"),
    *("schluss", "cloture", "coursdecloture", "cierre", "preciodecierre", "chiusura", "prezzodichiusura"),
    *("fechamento", "slotkoers", "zamkniecie", "kurszamkniecia", "stangningskurs", "slutkurs", "sluttkurs"),
    *("lukkekurs", "paatoskurssi", "закрытие", "終値", "收盘价"),
)
CLOSE = (
    *SURE_CLOSE,
    *("last", "price", "nav", "zuletzt", "kurs", "dernier", "cours", "prix", "ultimo", "precio", "prezzo"),
    *("fecho", "preco", "slot", "koers", "laatste", "ostatnio", "senaste", "value"),
)
RETURN = (
    "return",
    "returns",
    "ret",
    "totalreturn",
    "rendite",
    "rendement",
    "rendimiento",
    "rendimento",
    "value",
)
OTHER_BAR_FIELDS = (
    *("open", "high", "low", "volume", "vol", "bid", "ask", "change", "var", "dividends", "stocksplits"),
    *("capitalgains", "openingprice", "highprice", "lowprice", "averageprice", "totalvolume", "turnover"),
    *("trades", "vwap", "erster", "eroffnung", "hoch", "tief", "volumen", "umsatz", "ouverture", "plushaut"),
    *("plusbas", "haut", "bas", "apertura", "abertura", "maximo", "minimo", "maxima", "minima", "massimo"),
    *("hoog", "laag", "otwarcie", "najwyzszy", "najnizszy", "wolumen"),
)
ASSET = (
    *("asset", "symbol", "ticker", "tickersymbol", "tic", "instrument", "security", "stock", "code", "isin"),
    *("wkn", "permno", "holding", "fund", "name", "symbole", "simbolo", "wertpapier"),
)
ROW_COUNTER = (
    "",
    "unnamed0",
    "index",
    "row",
    "period",
    "t",
    "n",
    "no",
    "id",
    "day",
    "week",
    "month",
    "time",
    "obs",
)
WEIGHT = ("weight", "currentweight", "weights", "allocation", "gewicht", "poids", "peso")
TARGET = ("targetweight", "target", "targetallocation", "newweight", *WEIGHT)
# Columns that spreadsheets keep beside prices, and that are no asset.
HELPERS = ("year", "quarter", "month", "week", "day", "weekday", "dayofweek", "volume")
EXPECTED_RETURN = ("expectedreturn", "expectedreturns", "return", "returns", "mean", "mu")
