# The public names. Type checkers read this file, and the package loads each name from it.
from .analysis.evaluation import evaluate as evaluate
from .analysis.scheduling import schedule as schedule, simulate as simulate
from .batch import Batch as Batch, solve_many as solve_many
from .comparing import CrossCheck as CrossCheck, compare as compare, cross_check as cross_check
from .core.errors import (
    InputError as InputError,
    LotSizeError as LotSizeError,
    LotSizeWarning as LotSizeWarning,
    ModelTooLargeError as ModelTooLargeError,
    SolverError as SolverError,
    UnsupportedError as UnsupportedError,
)
from .core.items import (
    Family as Family,
    Item as Item,
    Link as Link,
    Operation as Operation,
    PriceBreak as PriceBreak,
)
from .files.model_file import write_model as write_model
from .finite.schedule import FiniteSchedule as FiniteSchedule, finite_schedule as finite_schedule
from .mip.model import add_cost as add_cost, of_lot as of_lot
from .mip.search_state import Progress as Progress
from .plans.plan import Plan as Plan
from .plans.result_data import Status as Status, StopReason as StopReason
from .plans.simulation import Simulation as Simulation
from .problem import Problem as Problem, generate as generate, read_problem as read_problem
from .report.plots import (
    plot_costs as plot_costs,
    plot_limits as plot_limits,
    plot_stock as plot_stock,
    plot_structure as plot_structure,
    plot_sweep as plot_sweep,
)
from .report.schedule import plot_schedule as plot_schedule
from .result import Result as Result
from .solving import build_model as build_model, solve as solve, solve_model as solve_model
from .what_if import sweep as sweep

__version__: str
