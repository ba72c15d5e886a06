"""The parts whose rows are in a file on this agent's host."""

from functools import cached_property
from pathlib import Path

from msgspec import structs

from byzopt_model.errors import ScenarioError, listed
from byzopt_model.functions.base import InputFunction
from byzopt_model.functions.predictor import design_of
from byzopt_model.functions.private import PrivateRows
from byzopt_model.functions.rows import Rows, RowsLoss
from byzopt_model.functions.terms import Term, function_of
from byzopt_model.plugins.guard import PluginError
from byzopt_model.vectors import Matrix, Vector
from byzopt_proto.wire_pb2 import TableAccount


def function_on_host(term: Term, folder: Path) -> InputFunction:
    return PrivateLoss(term, folder) if isinstance(term, PrivateRows) else function_of(term, folder)


class PrivateLoss(InputFunction):
    """Opens its file lazily, since an adversary is given every part but has none of the files."""

    def __init__(self, rows: PrivateRows, folder: Path) -> None:
        self._rows = rows
        self._folder = folder

    def value(self, x: Vector) -> float:
        return self._opened[0].value(x)

    def gradient(self, x: Vector) -> Vector:
        return self._opened[0].gradient(x)

    def gradient_in(self, round: int, x: Vector) -> Vector:
        return self._opened[0].gradient_in(round, x)

    def flipped(self) -> InputFunction:
        return self._opened[0].flipped()

    def account(self) -> TableAccount | None:
        """How its file was read. The reader of `rules = 1` gives none."""
        return self._opened[1]

    @cached_property
    def _opened(self) -> tuple[RowsLoss, TableAccount | None]:
        # Only an agent with a private table pays for importing the readers.
        from byzopt_formats.readers.tables import legacy, private

        rows = self._rows
        loss = rows.part.model.make_loss(self._folder)
        account = None
        try:
            if rows.rules == 1:
                features, target = legacy.read_plain_csv(self._file(), rows.encoding, loss)
            else:
                table = private.read_private(self._file(), rows, loss)
                features, target = table.features, table.target
                account = TableAccount(
                    part=rows.part.number,
                    rows=len(target),
                    left_out=table.left_out,
                    guessed=table.guessed,
                    notes=table.notes,
                )
        except ScenarioError as error:
            message = str(error).removesuffix(".")
            raise PluginError(f"the private table {rows.name}: {message}") from None
        return RowsLoss(_weighted(rows, features, target), self._folder, loss=loss), account

    def _file(self) -> Path:
        bases = Path.cwd(), self._folder.absolute()
        candidates = dict.fromkeys(base / path for path in self._rows.paths for base in bases)
        if file := next(filter(Path.is_file, candidates), None):
            return file
        raise ScenarioError(
            f"it is not at {listed(map(str, candidates))}", "Put it at one of them."
        )


def _weighted(rows: PrivateRows, features: Matrix, target: Vector) -> Rows:
    design = design_of(features, rows.units.means, rows.units.spreads)
    total = rows.parts * len(target)
    if rows.weight is not None:
        return Rows(rows.part, design, target, total, rows.weight)
    # Nobody knows the rows of all parts. Their sum is then a multiple of the pooled objective.
    part = structs.replace(rows.part, l2=rows.part.l2 * len(target))
    return Rows(part, design, target, total, float(len(target)))
