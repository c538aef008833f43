"""Which model a case is of. No other code outside the models' folders names one."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from vortexsim.case import added_tables
from vortexsim.case.schema import Case
from vortexsim.case.table import Table
from vortexsim.models.general.model import GeneralModel
from vortexsim.models.moving_model import MovingModel
from vortexsim.models.pair.model import PairModel
from vortexsim.models.rotor.model import PropellerModel, RotorModel
from vortexsim.models.rotor.moving.model import MovingPropellerModel, MovingRotorModel
from vortexsim.models.tangle.model import TangleModel
from vortexsim.models.wing.model import WingModel
from vortexsim.models.wing.moving.model import MovingWingModel
from vortexsim.physics.system import System
from vortexsim.solver.model import Model

C = TypeVar("C", bound=Case)
# Each serves the cases that have a table of its name. The general model serves all others.
_models: list[Model] = [PairModel(), WingModel(), RotorModel()]
# What takes a model's place in unsteady flow.
_in_motion: dict[type[Model], MovingModel] = {
    WingModel: MovingWingModel(),
    RotorModel: MovingRotorModel(),
    PropellerModel: MovingPropellerModel(),
}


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
    """The model that builds, runs and reports this case, on its mesh."""
    tables = {name: vars(table) for name, table in vars(case).items() if isinstance(table, Table)}
    model = _choose(tables.get, case.model.reconnection)
    return _in_motion[type(model)] if case.mesh_ and case.mesh_.moves else model


def model_of_tables(tables: Mapping[str, Any], moves: bool = False) -> Model:
    """The same from a stored run's tables, which may name a Python function that is not at hand."""
    model = _choose(tables.get, tables["model"].get("reconnection", False))
    return _in_motion[type(model)] if moves else model


def moving_model_of(case: Case) -> MovingModel | None:
    """That of a wing or a rotor in whose case anything changes in time."""
    model = model_of(case)
    model = _in_motion.get(type(model), model)
    return model if isinstance(model, MovingModel) and model.serves(case) else None


def is_forced(case: Case) -> bool:
    """Whether it has a cycle, if anything, where other cases have a steady state."""
    return bool(case.moving_keys() or case.mesh_.rhythm)


def in_time(case: C) -> C:
    """The case as its runs take it. As it is loaded, it serves the studies of steady states."""
    return case.on_mesh(case.mesh_.but(moves=True)) if moving_model_of(case) else case


def assemble(case: Case) -> System:
    """The System of a case on its mesh."""
    return model_of(case).assemble(case)
