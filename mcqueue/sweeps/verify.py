"""Read a whole store and name its damage."""

from dataclasses import dataclass

from mcqueue.model.cube import Box
from mcqueue.sweeps.checked import RECORDS, Damaged
from mcqueue.sweeps.location import Location
from mcqueue.sweeps.store import Store


@dataclass(frozen=True)
class Verdict:
    findings: list[str]
    whole: int  # blocks
    absent: int  # blocks that are wanted but not recorded as written


def verify(location: Location) -> Verdict:
    with location.in_use():
        store = Store.at(location)
        if findings := store.damage_outside_blocks():
            return Verdict(findings, 0, 0)
        wanted, whole, absent = store.array("replications_wanted"), 0, 0
        for record in RECORDS:
            for block in store.blocks(record):
                if store.is_written(block):
                    found = _findings_in(store, record, block)
                    findings += found
                    whole += not found
                else:
                    absent += record != "status" or bool((wanted[block[:-1]] > block[-1].start).any())  # type: ignore[union-attr,operator]
    return Verdict(findings, whole, absent)


def _findings_in(store: Store, record: str, block: Box) -> list[str]:
    findings = []
    for name in store.attrs["variables"][record]:
        try:
            store.array(name)[block]
        except Damaged as error:
            findings.append(f"{error.finding} ({_cells(store, record, block)})")
    return findings


def _cells(store: Store, record: str, block: Box) -> str:
    dims = store.dims(record)
    ends = [
        (dim, store.labels(dim)[cut.start], store.labels(dim)[cut.stop - 1])
        for dim, cut in zip(dims, block, strict=True)
    ]
    return ", ".join(f"{dim} {first}" + f" to {last}" * (first != last) for dim, first, last in ends) or "references"
