"""Which model a case is of. No other code outside the models' folders names one."""

from collections.abc import Callable, Mapping
from typing import Any

from vortexsim.case import added_tables
from vortexsim.case.schema import Case
from vortexsim.case.table import Table
from vortexsim.models.general.model import GeneralModel
from vortexsim.models.pair.model import PairModel
from vortexsim.models.rotor.model import RotorModel
from vortexsim.models.tangle.model import TangleModel
from vortexsim.models.wing.model import WingModel
from vortexsim.physics.system import System
from vortexsim.solver.model import Model

# Each serves the cases that have a table of its name. The general model serves all others.
_models: list[Model] = [PairModel(), WingModel(), RotorModel()]


def register(model: Model) -> None:
    """Adds a model from outside the package. Its `keys` become a table that a case may have."""
    if model.keys is not None:
        added_tables.add(model.name, model.keys)
    _models.insert(0, model)


def _choose(keys_of: Callable[[str], Mapping[str, Any] | None], reconnects: bool) -> Model:
    tables = ((model, keys_of(model.name)) for model in _models)
    model = next((one.variant(keys) for one, keys in tables if keys is not None), GeneralModel())
    return TangleModel(source=model) if reconnects else model


def model_of(case: Case) -> Model:
    """The model that builds, runs and reports this case."""
    tables = {name: vars(table) for name, table in vars(case).items() if isinstance(table, Table)}
    return _choose(tables.get, case.model.reconnection)


def model_of_tables(tables: Mapping[str, Any]) -> Model:
    """The same from a stored run's tables, which may name a Python function that is not at hand."""
    return _choose(tables.get, tables["model"].get("reconnection", False))


def assemble(case: Case) -> System:
    """The System of a case on its mesh."""
    return model_of(case).assemble(case)
