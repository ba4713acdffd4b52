from ._model import MDP as MDP
from ._model import Horizon as Horizon
from ._solution import MDPSolution as MDPSolution
