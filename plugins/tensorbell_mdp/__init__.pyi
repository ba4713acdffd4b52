from ._mdp import MDP as MDP
from ._model.problem import Horizon as Horizon
from ._model.solution import MDPSolution as MDPSolution
from ._product.model import ProductMDP as ProductMDP
from ._product.solution import ProductSolution as ProductSolution
