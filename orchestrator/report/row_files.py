"""Every row's figures and contributions, as Parquet."""

import pyarrow as pa

from ..audit.record import Attribution, Record


def methods_with_rows(record: Record) -> list[Attribution]:
    """The methods that have rows, the best first: exact ones, then estimates, then walks."""
    answers = [(one, one.rows) for one in record.attributions if one.rows]
    answers.sort(key=lambda p: (not p[1].leaders, p[0].rule == "walk", p[0].sampled))
    return [one for one, _ in answers]


def row_files(record: Record) -> dict[str, bytes]:
    """By name: rows.parquet for the best method, and a suffix for any other, and for each step."""
    files = {}
    for number, step in enumerate([record, *record.steps]):
        for place, one in enumerate(methods_with_rows(step)):
            if one.rows and one.rows.content is not None:
                suffix = f"-step-{number}" * bool(number) + f"-{one.name}" * bool(place)
                files[f"rows{suffix}.parquet"] = _parquet(one.rows.content)
    return files


def _parquet(table: pa.Table) -> bytes:
    import pyarrow.parquet

    sink = pa.BufferOutputStream()
    # Figures seldom repeat, and looking for repeats would double the time.
    words = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    pyarrow.parquet.write_table(table, sink, use_dictionary=words)  # pyright: ignore[reportArgumentType]
    return sink.getvalue().to_pybytes()
