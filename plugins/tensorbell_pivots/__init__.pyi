from ._rules import LocallyOptimal as LocallyOptimal
from ._rules import Random as Random
