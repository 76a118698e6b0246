"""Loads files into `events`, and accounts for every row.

All files are read first and merged afterwards, a few days at a time. Memory is then bounded whatever the
input, and a file that proves bad on its last row has changed nothing.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.threads import one_ahead
from assets.base.wording import counted
from assets.records.backfill import backfill
from assets.records.ledger import Ledger, Source, printable, sha256_of, stamp_of
from assets.records.reading.files import Batch, read_file
from assets.records.runs import Settled, settle
from assets.records.spool import Spool
from assets.warehouse.database import Warehouse
from assets.warehouse.days import record_days
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.records import AMENDED_RECORDS, EVENTS, REJECTED_RECORDS, SOURCE_FILES


@dataclass
class Load:
    """What a load did."""

    sources: list[Source] = field(default_factory=list)  # the files that were new or changed
    n_unchanged: int = 0  # the files that were not
    changed_days: list[date] = field(default_factory=list)
    set_aside: Counter[str] = field(default_factory=Counter)  # rows by reason
    amended: Counter[str] = field(default_factory=Counter)


class _Loader:
    def __init__(self, warehouse: Warehouse, scratch: Path) -> None:
        self._warehouse, self._scratch = warehouse, scratch
        self._ledger, self._spool = Ledger(warehouse), Spool(scratch)
        self._tables: list[tuple[str, Source]] = []  # each table's name and file; its number is its place
        self._withdrawn: set[str | None] = set()  # the hashes of files now read in another way
        self._outdated: dict[str | None, Source] = {}  # by hash: files read when fewer columns were kept
        self._read_as_utc: list[str] = []
        self.load = Load()

    def _is_news(self, source: Source) -> bool:
        """Whether the file has to be read."""
        try:
            source.stamp = stamp_of(source.path)
        except OSError as error:
            raise KnockonError(f"{source.name}: {error.strerror}.") from None
        if source.in_inbox and self._ledger.is_untouched(source):
            return False
        source.sha256 = sha256_of(source.path)
        known = self._ledger.same_content(source)
        if not known:
            return True
        if not source.in_inbox and not self._ledger.was_read_so(known, source.options):
            source.options = self._ledger.options_of(known).overlaid(source.options)
            self._withdrawn.add(source.sha256)
            return True
        if not known["format_version"]:
            self._outdated[source.sha256] = Source(
                source.path, self._ledger.options_of(known), sha256=source.sha256
            )
        if known["source"] == source.name:
            self._ledger.restamp(source)
            self.load.n_unchanged += not source.in_inbox
        else:
            source.status, source.format, source.n_rows = "copy", known["format"], known["n_rows"]
            source.options = self._ledger.options_of(known)
            source.fates["duplicate"] = source.n_rows
            self.load.sources.append(source)
        return False

    def _report(self, findings: pl.DataFrame) -> None:
        """`findings` has the columns source, row, reason, detail and set_aside."""
        for table, rows, tally in (
            (REJECTED_RECORDS, findings.filter("set_aside"), self.load.set_aside),
            (AMENDED_RECORDS, findings.filter(~pl.col("set_aside")), self.load.amended),
        ):
            self._warehouse.append(table, rows.sort("source", "row", "reason"))
            tally.update(dict(rows["reason"].value_counts().rows()))

    def _take(self, source: Source, batch: Batch) -> None:
        name, parsed = printable(batch.source), batch.parsed
        if not self._tables or self._tables[-1][0] != name or self._tables[-1][1] is not source:
            self._tables.append((name, source))
        self._spool.add(len(self._tables) - 1, parsed.events)
        source.format = batch.format
        source.n_rows += parsed.n_rows
        source.fates.update(
            {"duplicate": parsed.n_folded, "set aside": int(parsed.findings["set_aside"].sum())}
        )
        if source.only_days is None:
            self._report(parsed.findings.with_columns(source=pl.lit(name)))
        log.info("Reading %s: %s", Path(name).name, counted(source.n_rows, "row"))

    def _read(self, source: Source) -> None:
        first_table, home_zone = len(self._tables), self._warehouse.get_property("timezone")
        implied_zone, has_local_times = None, False
        for batch in read_file(source.path, source.options, home_zone or "UTC", self._scratch):
            self._take(source, batch)
            implied_zone = implied_zone or batch.implied_zone
            has_local_times |= batch.parsed.events["planned"].has_nulls()
        if source.in_inbox and (not source.path.exists() or stamp_of(source.path) != source.stamp):
            raise KnockonError(
                f"{source.name}: changed while it was being read. The next run will try again."
            )
        source.tables = range(first_table, len(self._tables))
        zone = source.options.timezone or implied_zone or home_zone
        if zone and not home_zone:
            self._warehouse.remember_timezone(zone)
        elif not zone and has_local_times:
            self._read_as_utc.append(source.path.name)
        source.options = source.options.changed(timezone=zone or "UTC")

    def _fail(self, source: Source, error: KnockonError) -> None:
        if not source.in_inbox:
            raise error
        source.status, source.error, source.sha256 = "failed", printable(error), None
        source.n_rows, source.fates = 0, Counter()
        log.warning("%s", source.error)

    def _try_to_read(self, source: Source) -> None:
        first_table, tallies = len(self._tables), (self.load.set_aside.copy(), self.load.amended.copy())
        try:
            self._read(source)
        except KnockonError as error:
            self._fail(source, error)
            self._spool.discard(first_table)
            self._ledger.forget_findings([source.name])
            self.load.set_aside, self.load.amended = tallies

    def _choose(self, candidates: Sequence[Source]) -> list[Source]:
        news = []
        for source in candidates:
            try:
                if self._is_news(source):
                    news.append(source)
            except KnockonError as error:
                self._fail(source, error)
                self.load.sources.append(source)
        self.load.sources += news
        return news

    def _account(self, outcomes: pl.DataFrame) -> None:
        counted_tables = [
            number for number, (_, source) in enumerate(self._tables) if source.only_days is None
        ]
        outcomes = outcomes.filter(pl.col("table").is_in(counted_tables))
        if outcomes["leads_row"].all():
            rows = outcomes.with_columns(row_fate="fate")
        else:
            rows = outcomes.with_columns(row_fate=pl.col("fate").min().over("table", "row"))
        for table, fate, n_rows in rows.filter("leads_row").group_by("table", "row_fate").len().rows():
            self._tables[table][1].fates[fate] += n_rows
        set_aside = pl.col("row_fate") == "set aside"
        noted = rows.filter(pl.col("note").is_not_null(), pl.col("leads_row") | ~set_aside)
        names = pl.Series([name for name, _ in self._tables]).gather(noted["table"])
        self._report(noted.select("row", source=names, reason="note", detail="train", set_aside=set_aside))

    def _backfill(self) -> set[date]:
        days: set[date] = set()
        # The latest file first, since a value once filled in stays.
        for source in sorted(self._outdated.values(), key=self._ledger.load_order, reverse=True):
            try:
                days |= backfill(self._warehouse, source)
            except KnockonError as error:
                log.warning("Blocks and planned tracks could not be added: %s", printable(error))
            else:
                self._ledger.mark_current(source)
        return days

    def _merge(self, emptied: set[date], filled: set[date]) -> None:
        stored_days = set(self._warehouse.read(SERVICE_DAYS)["service_date"]) - emptied
        changed = emptied | filled

        def wanted(table: int, day: date) -> bool:
            only_days = self._tables[table][1].only_days
            return only_days is None or day in only_days

        def settled_batches() -> Iterator[tuple[list[date], Settled]]:
            for days, parsed in self._spool.batches(wanted):
                known = [day for day in days if day in stored_days]
                yield (
                    days,
                    settle(parsed, self._warehouse.read(EVENTS, service_date=known) if known else None),
                )

        # The warehouse takes one thread at a time, and only stored days have to be read from it.
        all_new = stored_days.isdisjoint(self._spool.days(range(len(self._tables))))
        for days, settled in one_ahead(settled_batches()) if all_new else settled_batches():
            log.info("Storing %s to %s", days[0], days[-1])
            self._account(settled.outcomes)
            news = settled.outcomes.filter(pl.col("fate").is_in(["stored", "correction"]))[
                "service_date"
            ].unique()
            if replaced := [day for day in news if day in stored_days]:
                self._warehouse.delete(EVENTS, service_date=replaced)
            is_news = pl.col("service_date").is_in(news.implode())
            self._warehouse.append(
                EVENTS, settled.events if len(news) == len(days) else settled.events.filter(is_news)
            )
            changed.update(news)
        self.load.changed_days = sorted(changed)
        if changed:
            record_days(self._warehouse, self.load.changed_days)

    def run(self, candidates: Sequence[Source], redo: Sequence[date]) -> None:
        self._warehouse.delete(SOURCE_FILES, status="failed")  # those still in the inbox are tried again
        news = self._choose(candidates)
        filled = self._backfill()
        to_rebuild = set(redo).union(*map(self._ledger.days_of, self._withdrawn))
        again, emptied = self._ledger.origins(to_rebuild, self._withdrawn) if to_rebuild else ([], set())
        if kept := sorted((to_rebuild - emptied) & set(self._warehouse.read(SERVICE_DAYS)["service_date"])):
            log.warning(
                "%s from %s could not be rebuilt, as files read for them have gone or changed."
                " Their events were kept.",
                counted(len(kept), "day"),
                kept[0],
            )
        if emptied:
            self._warehouse.delete(EVENTS, service_date=sorted(emptied))
        for sha256 in self._withdrawn:
            self._ledger.withdraw(sha256)
        if self.load.sources:
            self._ledger.forget_findings([source.name for source in self.load.sources])
        for source in sorted(again + news, key=self._ledger.load_order):
            self._try_to_read(source)
        if self._read_as_utc:
            log.warning(
                "The times in %s have no offset and were read as UTC. If they are local, give the file again"
                " with --timezone.",
                printable(self._read_as_utc[0]) + (" and others" if len(self._read_as_utc) > 1 else ""),
            )
        self._spool.derive_service_dates(self._warehouse)
        days = [self._spool.days(source.tables) for source in self.load.sources]
        self._merge(emptied, filled)
        self._ledger.record(self.load.sources, days)


def load_files(warehouse: Warehouse, sources: Sequence[Source], redo: Sequence[date] = ()) -> Load:
    """Later sources correct earlier ones. The days in `redo` are rebuilt from the files known for them.

    A bad file outside the inbox raises KnockonError, after which the warehouse must not be published.
    """
    with tempfile.TemporaryDirectory(dir=warehouse.folder) as scratch:
        loader = _Loader(warehouse, Path(scratch))
        loader.run(sources, redo)
    return loader.load
