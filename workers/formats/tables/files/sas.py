"""SAS data sets and transport files, through ReadStat."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from .....errors import StudyError
from ..columns.cells import TEXT
from ..columns.date_text import SAS_DAY_ZERO
from ..options import TableOptions
from .columnar import table_of_arrow
from .format import Layout, RawTable, TableFormat
from .location import TableFile
from .memory import check_memory

# SAS stores only numbers and text. A date is a number with one of these display formats.
_SECONDS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM.*|EURDFDT"
    r"|([BE]|IS)8601(D[NTZX]|LX)"
)
_DAYS = re.compile(
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ|YYQR)[BCDNPS]?|JULDAY|JULIAN|MONNAME"
    r"|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON|NLDATE.*"
    r"|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|([BE]|IS)8601DA|MINGUO|NENGO"
)
_FARTHEST_MICROSECONDS = 9e18
_CARD = 80  # a transport file is made of records of this many bytes
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD")


def read_data_set(file: TableFile, options: TableOptions) -> RawTable:
    return _read(file, file.read(), "read_sas7bdat", options.encoding)


def read_transport(file: TableFile, options: TableOptions) -> RawTable:
    data = file.read()
    if data.startswith(b"**COMPRESSED**"):
        raise StudyError(f"{file.name} is from PROC CPORT. Export it with the XPORT engine.")
    if len(_MEMBER.findall(data)) > 1:
        raise StudyError(f"{file.name} holds several data sets. Export only the one you need.")
    if len(data) % _CARD:  # it has no count of its rows, so ReadStat would not notice
        raise StudyError(f"{file.name} is cut short, or is not a transport file. Export it again.")
    return _read(file, data, "read_xport", options.encoding)


def write_transport(frame: pd.DataFrame, path: Path, layout: Layout) -> None:
    import pyreadstat

    try:
        pyreadstat.write_xport(cast(Any, frame), str(path))
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise StudyError(f"{path} cannot be written ({error}). Use CSV or Parquet.") from None


def _read(file: TableFile, data: bytes, function: str, encoding: str | None) -> RawTable:
    import pyreadstat  # slow to import, and seldom needed

    def read(**settings: Any) -> Any:
        try:
            return getattr(pyreadstat, function)(io.BytesIO(data), encoding=encoding, **settings)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise StudyError(
                f"{file.name} cannot be read as a SAS file ({error}). Export it again. If its "
                'text is at fault, name the encoding beside the path: `encoding = "cp1252"`.'
            ) from None

    _, about = read(metadataonly=True)
    check_memory(file.name, 40 * (about.number_rows or 0) * about.number_columns)
    columns, about = read(disable_datetime_conversion=True, output_format="dict")
    arrays = {
        name: pa.array(values, TEXT)
        if about.readstat_variable_types[name] == "string"
        else _numbers(file.name, name, values, about.original_variable_types.get(name) or "")
        for name, values in columns.items()
    }
    raw = table_of_arrow(file.name, pa.table(arrays), Layout(file.ending))
    return replace(raw, columns=[replace(cells, day_zero=SAS_DAY_ZERO) for cells in raw.columns])


def _numbers(source: str, name: str, values: Any, display: str) -> pa.Array:
    numbers = np.array(values, dtype=float)
    display = re.sub(r"[\d.]*$", "", display.upper())
    seconds = 1 if _SECONDS.fullmatch(display) else 86_400 if _DAYS.fullmatch(display) else 0
    if not seconds:
        return pa.array(numbers, from_pandas=True)
    blank = np.isnan(numbers)
    micros = np.round(np.where(blank, 0, numbers) * seconds * 1e6)
    if (too_far := np.abs(micros) > _FARTHEST_MICROSECONDS).any():
        row = int(too_far.argmax())
        raise StudyError(
            f"{source}, row {row + 1}, column {name!r}: {numbers[row]:.15g} is not a date, but its "
            f"format is {display}. Correct the value or the format in SAS."
        )
    return pa.array(np.datetime64(SAS_DAY_ZERO, "us") + micros.astype("m8[us]"), mask=blank)


SAS_DATA_SET = TableFormat((".sas7bdat",), read_data_set, None, ("encoding",), passed_as=None)
SAS_TRANSPORT = TableFormat(
    (".xpt",), read_transport, write_transport, ("encoding",), passed_as=None, growth=6
)
