from ._structures import DAG as DAG
from ._structures import Box as Box
from ._structures import Cluster as Cluster
from ._structures import ConvexRegion as ConvexRegion
from ._structures import InteractionGraph as InteractionGraph
from ._structures import Order as Order
from ._structures import Structure as Structure
from ._structures import Tree as Tree
from ._structures import Unconstrained as Unconstrained
from ._structures import WaveletQuadtree as WaveletQuadtree
from .masking.analysis import Analysis as Analysis
from .masking.engines import adapt as adapt
from .masking.engines import ifwer as ifwer
from .masking.engines import star as star
from .masking.masks import Accumulation as Accumulation
from .masking.masks import Mask as Mask
from .masking.view import View as View
from .result import AssumptionWarning as AssumptionWarning
from .result import Result as Result
from .scores.estimator import estimator_score as estimator_score
from .studies.settings import Setting as Setting

__version__: str
