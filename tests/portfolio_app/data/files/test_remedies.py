"""The option that a refusal names, applied as it is written, gives a result."""

import re
import shlex

import pytest

PRICES = "date,KO,MO\n2025-03-03,59,44\n2025-03-04,61,46\n2025-03-05,60,45"
SHORT_BARS = "2025-03-03,39,41,40,40.5,5200\n2025-03-04,40,43,42.5,41,6100\n2025-03-05,39,42,41,39.5,4800"
# An option, and the value that follows it if the message spells one out.
OFFER = re.compile(r"(--[a-z-]+)(?: ('[^']*'|%\S*\w|first|last|point|comma))?")


def days(header, *rows):
    return "\n".join([f"date,{header}", *(f"2025-03-0{k},{row}" for k, row in enumerate(rows, 3))])


# The third entry answers the options for which a message leaves the value to the user, or None if one does not apply.
CASES = [
    ("--prices", days("A", "1%", "-2%", "1%"), {}),
    ("--prices", days("A", 0.01, -0.02, 0.01), {}),
    ("--returns", days("A", 100, 101, 102), {}),
    ("--returns", days("A", 0.5, -0.7, 0.8), {}),
    ("--returns", days("A", 0.5, -2, 0.8), {}),
    ("--prices", days("A", '"1,100"', '"1,200"', '"1,300"'), {}),
    ("--prices", days("A,Spread", "5,1", "6,-1", "7,1", "8,1", "9,1", "8,1"), {}),
    ("--prices", days("A", 5, 6, 7) + "\n2025-03-04,6.5", {}),
    ("--prices", "date,A\n01/02/2025,1\n01/03/2025,2\n01/04/2025,3", {}),
    ("--prices", "A,B\n1,2\n3,4\n5,6", {"--periods-per-year": "12", "--date-format": None}),
    ("--prices", SHORT_BARS, {"--tickers": "asset3"}),
    ("--prices", days("Nyitó,Max,Min,Záró", "40,41,39,40.5", "41,42,40,40.2"), {"--tickers": "Max"}),
    ("--prices", days("Open,High,Low,Zar", "1,1,1,1", "1,1,1,2"), {"--column": "Zar"}),
    ("--prices", "2025-03-03,X,1,5\n2025-03-03,Y,2,5\n2025-03-04,X,2,7\n2025-03-04,Y,3,9", {"--column": "3"}),
    ("--holdings", "Symbol,Value,Kpl\nKO,1500,30\nMO,300,8", {}),
    ("--holdings", "Papír,Egy,Kettő\nKO,7,30\nMO,9,8", {}),
    ("--holdings", "Symbol,Cost,Gain\nKO,30,1\nMO,8,2", {"--shares-column": "Cost"}),
    ("--targets", "Papír,Egy,Kettő\nKO,0.5,0.7\nMO,0.5,0.3", {}),
    ("--targets", "Papír,Egy,Kettő,Három\nKO,7,0.7,0.4\nMO,9,0.3,0.6", {}),
]


@pytest.mark.parametrize(("option", "text", "answers"), CASES)
def test_every_offered_option_works(portfolio, write, option, text, answers):
    path = write("mine.csv", text)
    files = {option: path}
    command = ["data"]
    if option in ("--holdings", "--targets"):
        files = {"--prices": write("p.csv", PRICES), "--targets": write("t.csv", "KO,0.5\nMO,0.5")} | files
        command = ["rebalance", "--cash", "1000"]
    words = [*command, *(word for pair in files.items() for word in pair)]
    offers = OFFER.findall(portfolio.error(*words))
    assert offers
    for offered, value in offers:
        if offered in ("--prices", "--returns"):
            portfolio("data", offered, path)
        elif (answer := answers.get(offered, value)) is not None:
            portfolio(*words, offered, *shlex.split(answer))


def test_any_language_by_the_column_options(portfolio, write):
    words = "rebalance", "--prices", write("p.csv", PRICES), "--cash", 0
    holdings = write("h.csv", "ชื่อ,รหัส,ต้นทุน,จำนวน\nMO,KO,7,30\nKO,MO,9,8")
    targets = write("t.csv", "รหัส,เดิม,ใหม่\nKO,1,0\nMO,0,1")
    hints = "--asset-column", "รหัส", "--shares-column", "จำนวน", "--weight-column", "ใหม่"
    reply = portfolio.json(*words, "--holdings", holdings, "--targets", targets, *hints)
    assert {order["asset"]: order["shares"] for order in reply["orders"]} == {"KO": -30, "MO": 40}


@pytest.mark.parametrize("hint", ["--asset-column", "--shares-column", "--weight-column", "--value-column"])
def test_a_column_that_no_file_has(portfolio, write, hint):
    files = "--prices", write("p.csv", PRICES), "--holdings", write("h.csv", "Symbol,Shares\nKO,3")
    message = portfolio.error("rebalance", *files, hint, "Darab")
    assert all(word in message for word in (hint, "'Darab'", "'Symbol' and 'Shares'"))
