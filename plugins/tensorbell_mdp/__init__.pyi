from ._files import MDPFiles as MDPFiles
from ._model import MDP as MDP
from ._model import Horizon as Horizon
from ._reduction import Reduce as Reduce
from ._solution import MDPSolution as MDPSolution
