"""A count of what a store holds."""

from collections import defaultdict
from typing import Any

from sqlalchemy import ColumnElement, Connection, FromClause, func, select

from .records import Contents, StudyContents
from .schema import artifact_uses, artifacts, document_parts, documents, failures, runs


def count_contents(connection: Connection) -> Contents:
    def totals(table: FromClause, size: ColumnElement[int]) -> tuple[int, int]:
        count, total = connection.execute(
            select(func.count(), func.sum(size)).select_from(table)
        ).one()
        return count, int(total or 0)

    document_count, _ = totals(documents, documents.c.id)
    _, document_bytes = totals(document_parts, func.length(document_parts.c.data))
    return Contents(
        *totals(runs, func.length(runs.c.numbers)),
        *totals(failures, func.length(failures.c.error) + func.length(failures.c.log)),
        document_count,
        document_bytes,
        *totals(artifacts, artifacts.c.size),
        _by_study(connection),
    )


def _by_study(connection: Connection) -> list[StudyContents]:
    found: defaultdict[str, dict[str, Any]] = defaultdict(lambda: {"last_used": 0.0})

    def add(source: FromClause, when: ColumnElement[float], **figures: ColumnElement[int]) -> None:
        name = when.table.c.study
        query = select(name, func.max(when), *figures.values()).select_from(source).group_by(name)
        for study, last, *numbers in connection.execute(query):
            found[study].update(zip(figures, map(int, numbers), strict=True))
            found[study]["last_used"] = max(found[study]["last_used"], last)

    used = artifact_uses.join(artifacts, artifacts.c.digest == artifact_uses.c.digest)
    add(failures, failures.c.finished, failures=func.count())
    add(documents, documents.c.created, documents=func.count())
    add(
        used,
        artifact_uses.c.used,
        artifacts=func.count(),
        artifact_bytes=func.sum(artifacts.c.size),
    )
    studies = [StudyContents(study, **figures) for study, figures in found.items()]
    return sorted(studies, key=lambda study: -study.last_used)
