from ._mdp import MDP as MDP
from ._model.problem import Horizon as Horizon
from ._model.solution import MDPSolution as MDPSolution
