"""The measures, a file each.

To add one, write a subclass of `Measure`, list it here, and give its formula in tests/monitor/test_true_figures.py.
"""

from edgetide.monitor.detection.measure import Measure
from edgetide.monitor.detection.measures.displacement import Displacement
from edgetide.monitor.detection.measures.divergence import Divergence
from edgetide.monitor.detection.measures.duration import Duration
from edgetide.monitor.detection.measures.events import Events
from edgetide.monitor.detection.measures.failures import Failures
from edgetide.monitor.detection.measures.formed import Formed
from edgetide.monitor.detection.measures.lost import Lost
from edgetide.monitor.detection.measures.mixing import Mixing
from edgetide.monitor.detection.measures.movement import OF_COMMUNITIES
from edgetide.monitor.detection.measures.partners import Partners
from edgetide.monitor.detection.measures.presence import Presence
from edgetide.monitor.detection.measures.shift import Shift
from edgetide.monitor.detection.measures.size import Size
from edgetide.monitor.detection.measures.split import Split
from edgetide.monitor.detection.measures.strangers import Strangers
from edgetide.monitor.detection.measures.turnover import Turnover
from edgetide.monitor.detection.measures.types import NewTypes
from edgetide.monitor.detection.measures.weight import Weight

MEASURES: tuple[Measure, ...] = (
    Events(),
    Weight(),
    Duration(),
    Size(),
    Failures(),
    NewTypes(),
    Partners(),
    Presence(),
    Formed(),
    Lost(),
    Turnover(),
    Strangers(),
    Mixing(),
    Split(),
    Displacement(),
    Shift(),
    Divergence(),
)
BY_NAME = {each.name: each for each in (*MEASURES, *OF_COMMUNITIES)}  # every `measure` that a record can have
