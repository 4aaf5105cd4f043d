"""Models. Each supplies deflated zeros, and none knows a product."""

from typing import Annotated

from pydantic import Field

from gpu_pricer.models.cir import Cir
from gpu_pricer.models.hull_white import HullWhite
from gpu_pricer.models.lmm.model import Lmm
from gpu_pricer.models.vasicek import Vasicek
from gpu_pricer.terms import by_type

AnyModel = Annotated[Lmm | HullWhite | Vasicek | Cir, Field(discriminator="type"), by_type()]
