"""What agents report of their private tables. Nothing checks it, so nothing is decided by it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import islice

from byzopt_coordinator.commit import Reports
from byzopt_formats.runs.checkpoint import SavedAccount
from byzopt_formats.runs.result import PrivateTable
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import counted, listed, named_agents

_MOST_NOTES = 12

_UNEVEN = 1.1
"""Beyond this ratio between the rows of two parts, equal weights are visibly not the pooled fit."""

Versions = list[tuple[SavedAccount, list[int]]]
"""The accounts of one part, each with the agents that give it. The most common is first."""


class TableAccounts:
    def __init__(self, bundle: CoordinatorBundle, saved: Mapping[int, list[SavedAccount]]) -> None:
        self._bundle = bundle
        self.by_agent = dict(saved)

    def observe(self, reports: Reports) -> None:
        for agent, report in reports.items():
            if report.tables:
                self.by_agent[agent] = [
                    SavedAccount(e.part, e.rows, e.left_out, tuple(e.guessed), e.notes)
                    for e in report.tables
                ]

    def tables(self) -> list[PrivateTable]:
        names_of = self._bundle.names_of
        return [
            PrivateTable(self._file(each.part), names_of(agents), each.rows, each.left_out)
            for versions in self._versions(()).values()
            for each, agents in versions
        ]

    def notes(self, faulty: Collection[int]) -> Iterator[str]:
        """A holder that is known to be faulty is heard only if it is the only one."""
        versions = self._versions(()) | self._versions(faulty)
        notes = (note for each in versions.values() for note in self._on_part(each))
        yield from islice(notes, _MOST_NOTES)
        if more := sum(1 for _ in notes):
            yield f"{more:,} more notes on private tables are left out; see private_tables"
        private = self._bundle.goal.private
        rows = [each[0][0].rows for each in versions.values()]
        is_complete = len(rows) == self._bundle.goal.decided.parts
        if private and private.could_pool and is_complete and max(rows) > _UNEVEN * min(rows):
            yield (
                "each private table has the same weight, so this is not the pooled fit; "
                f"by their holders' reports, that needs problem.weighting = {rows}"
            )

    def _on_part(self, versions: Versions) -> Iterator[str]:
        (account, agents), *others = versions
        file = self._file(account.part)
        says = f"{file}: by the report of {named_agents(self._bundle.names_of(agents))}"
        if account.left_out:
            total = counted(account.rows + account.left_out, "row")
            yield f"{says}, {account.left_out:,} of {total} were left out for a missing value"
        details = "`byzopt describe` on that host says how"
        predictor = self._bundle.goal.predictor
        if account.guessed and predictor:
            columns = listed(repr(predictor.encoding.columns[at].name) for at in account.guessed)
            yield (
                f"{says}, it had to guess the decimal mark, or between a title and a position, "
                f"for {columns}; {details}"
            )
        if account.notes:
            yield f"{says}, it skipped lines or guessed at the file's layout or encoding; {details}"
        if others:
            differing = self._bundle.names_of(agent for _, each in others for agent in each)
            yield f"{file}: the report of {named_agents(differing)} differs, so its copies may too"

    def _versions(self, ignored: Collection[int]) -> dict[int, Versions]:
        holders: dict[SavedAccount, list[int]] = defaultdict(list)
        for agent in sorted(self.by_agent.keys() - ignored):
            for account in self.by_agent[agent]:
                holders[account].append(agent)
        versions: dict[int, Versions] = defaultdict(list)
        for each in sorted(holders.items(), key=lambda each: (each[0].part, -len(each[1]))):
            versions[each[0].part].append(each)
        return dict(versions)

    def _file(self, part: int) -> str:
        private = self._bundle.goal.private
        return private.files[part] if private else ""
