from ._mdp import MDP as MDP
from ._model.problem import Horizon as Horizon
from ._model.solution import MDPSolution as MDPSolution
from ._product.model import ProductMDP as ProductMDP
from ._product.solution import ProductSolution as ProductSolution
from ._simulation.estimate import simulate as simulate
from ._simulation.sample import sample_paths as sample_paths
