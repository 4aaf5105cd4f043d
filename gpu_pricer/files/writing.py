"""Answers as tables, in CSV or Excel. Text stays text: no cell is ever a formula."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

from gpu_pricer.errors import InputError
from gpu_pricer.response import Answer

Rows = list[dict[str, Any]]
MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_INTERVALS = ("confidence_interval", "true_price_interval")


def _flat(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Its single values, under dotted names."""
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif name in _INTERVALS and value:
            yield from zip((f"{prefix}{name}.low", f"{prefix}{name}.high"), value, strict=True)
        elif not isinstance(value, list | tuple):
            yield prefix + name, value


def _columns(node: dict[str, Any], length: int) -> Rows:
    """Its lists of this length, side by side."""
    lists = {
        name: value
        for name, value in node.items()
        if isinstance(value, list) and len(value) == length and name != "warnings"
    }
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _price_tables(answer: dict[str, Any]) -> dict[str, Rows]:
    results = [*answer["results"], {"id": "Total", **answer["total"]}]
    greeks = [
        {"id": result["id"], "greek": name, **row}
        for result in results
        for name, greek in result.get("greeks", {}).items()
        if "inputs" in greek
        for row in _columns(greek, len(greek["inputs"]))
    ]
    return {
        "results": [dict(_flat(result)) for result in results],
        "cash_flows": [{"id": result["id"], **line} for result in results for line in result.get("cash_flows", ())],
        "greeks": greeks,
        "shocks": [{"trade": result["id"], **line} for result in results for line in result.get("shocks", ())],
    }


def _scenario_tables(answer: dict[str, Any]) -> dict[str, Rows]:
    report, names = answer["report"], answer["maturities"]
    cube = [
        {"scenario": number, "time": time, "deflator": deflator, **dict(zip(names, values, strict=True))}
        for number, path in enumerate(zip(answer.get("deflators", ()), answer.get("values", ()), strict=True), 1)
        for time, deflator, values in zip(answer["times"], *path, strict=True)
    ]
    return {"cube": cube, "repriced": report["repriced"], "values": report["values"]}


def side_by_side(models: Rows) -> Rows:
    """A row for each trade and quote, and columns for each model."""
    rows: dict[tuple[str, int], dict[str, Any]] = {}
    for model in models:
        priced = [*model["results"], {"id": "Total", **model["total"]}] if "results" in model else []
        for place, result in enumerate(priced):
            row = rows.setdefault(("trade", place), {"id": result["id"]})
            row |= {model["name"]: result["price"], f"{model['name']} error": result["standard_error"]}
        for place, quote in enumerate(model.get("calibration", {}).get("residuals", ())):
            if "model_price" in quote:
                row = rows.setdefault(("quote", place), {"id": quote["id"], "market": quote["market_price"]})
                row[model["name"]] = quote["model_price"]
    return list(rows.values())


def tables_of(response: Answer) -> dict[str, Rows]:
    """The main table comes first."""
    answer = response.model_dump(exclude_unset=True)
    if "results" in answer:
        tables = _price_tables(answer)
    elif "models" in answer:
        fits = [{"name": model["name"], **dict(_flat(model.get("calibration", {})))} for model in answer["models"]]
        tables = {"prices": side_by_side(answer["models"]), "fits": fits}
    elif "report" in answer:
        tables = _scenario_tables(answer)
    elif "changes" in answer:
        rows = zip(answer["dates"], answer["rates"], strict=True)
        tables = {"rates": [{"date": date, **dict(zip(answer["maturities"], row, strict=True))} for date, row in rows]}
        tables["changes"] = answer["changes"]
    elif "discount_factors" in answer:
        curves = {"curve": answer, **answer["forward_curves"]}
        times = answer["times"]
        tables = {
            "curves": [
                {"curve": name, **row}
                for name, curve in curves.items()
                for row in _columns({"times": times} | curve, len(times))
            ]
        }
    else:
        lists = {
            name: value
            for name, value in answer.items()
            if isinstance(value, list) and value and isinstance(value[0], dict)
        }
        tables = {
            name: [dict(_flat(row)) for row in lists[name]]
            for name in sorted(lists, key=lambda name: name == "parameters")
        }
    tables["run"] = [{"name": name, "value": value} for name, value in _flat(answer) if not name.startswith("request.")]
    tables["warnings"] = [{"warning": warning} for warning in answer.get("warnings", ())]
    return {name: rows for name, rows in tables.items() if rows}


def to_frame(answer: Answer, table: str | None = None) -> Any:
    """A pandas DataFrame of one of the answer's tables, such as "results" or "greeks"; the main one, if left out."""
    import pandas

    tables = tables_of(answer)
    if table is not None and table not in tables:
        raise InputError(f"this answer has the tables {', '.join(tables)}; name one", "table")
    return pandas.DataFrame(tables[table or next(iter(tables))])


def _lines(rows: Rows) -> Iterator[list[Any]]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    yield names
    yield from ([row.get(name) for name in names] for row in rows)


def _inert(cell: Any) -> Any:
    """A spreadsheet shows a cell that starts with an apostrophe as text."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"[\t\r]|\s*[-=+@\uff1d\uff0b\uff0d\uff20]", cell) else cell


def written(response: Answer, form: str) -> bytes:
    """CSV holds the main table, and a workbook all of them."""
    tables = tables_of(response)
    if form == "csv":
        text = io.StringIO()
        csv.writer(text).writerows([_inert(cell) for cell in line] for line in _lines(next(iter(tables.values()))))
        return text.getvalue().encode("utf-8-sig")

    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def as_text(sheet: Any, value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type, cell.quotePrefix = "s", _inert(value) != value
        return cell

    book, content = Workbook(write_only=True), io.BytesIO()
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for line in _lines(rows):
            sheet.append([as_text(sheet, cell) if isinstance(cell, str) else cell for cell in line])
    book.save(content)
    return content.getvalue()
