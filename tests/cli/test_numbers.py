"""Numbers as the table format shows them."""

from decimal import Decimal

import pytest

from graphdb.cli.output import print_table


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (1234567.89, "1234567.89"),
        (-1234567.89, "-1234567.89"),
        (1234567.8900001234, "1234567.89"),
        (999999.995, "999999.995"),
        (999.9999, "999.9999"),
        (123456789012.34, "123456789012.34"),
        (12345678901234.56, "12345678901234.56"),
        (2.0**53, "9007199254740992"),
        (1.2345678912e20, "1.2345678912e+20"),
        (1e6, "1000000"),
        (1e7 / 3, "3333333.33"),
        (0.1 + 0.2, "0.3"),
        (1 / 3, "0.333333"),
        (1e-9 / 3, "3.33333e-10"),
        (0.0, "0"),
        (float("inf"), "inf"),
        (float("nan"), "nan"),
        (Decimal("12345678901234567890.12"), "12345678901234567890.12"),
        (Decimal("0.00000001"), "0.00000001"),
        (Decimal("0E-10"), "0.0000000000"),
    ],
)
def test_a_number_keeps_its_cents(value, shown, capsys):
    print_table(["x"], [(value,)])
    assert capsys.readouterr().out.split()[-1] == shown


def test_the_commands_print_them_so(cli, write):
    cli("ingest", write("payer,payee,amount / a,b,1234567.89"), "--graph", "g", "--weight", "amount")
    assert "1234567.89" in cli("sql", "SELECT weight FROM g_edges").stdout.split()
    assert "1234567.89" in cli("run", "degree", "g", "--weight", "weight").stdout.split()
