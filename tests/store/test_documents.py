import random
from hashlib import sha256

import pytest
from runbridge.errors import StoreError
from runbridge.store import large_contents as parts
from stored import sql


def test_documents_are_only_added_and_the_newest_is_not_repeated(store, other):
    first = store.put_document("q1", "audit", b"one")
    assert store.put_document("q1", "audit", b"one") == first
    second = store.put_document("q1", "audit", b"")
    third = store.put_document("q1", "audit", b"one")
    spec = store.put_document("q1", "spec", b"one")
    foreign = store.put_document("q2", "audit", b"one")
    assert other.documents("q1", "audit") == [third, second, first]
    assert other.documents(kind="spec") == [spec]
    assert other.documents()[0] == foreign
    assert [other.document(d.id) for d in (first, second, third)] == [b"one", b"", b"one"]
    assert first.digest == sha256(b"one").digest()
    with pytest.raises(StoreError, match="no record"):
        store.document(10**30)


def test_a_document_in_parts_is_checked_and_can_be_repaired(store, location, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 1000)
    content = random.Random(0).randbytes(12_345)
    document = store.put_document("q1", "audit", content)
    sql(location, "DELETE FROM document_parts WHERE part = 11")
    with pytest.raises(StoreError, match="damaged"):
        store.document(document.id)
    assert store.put_document("q1", "audit", content) == document
    assert store.document(document.id) == content
