"""The formats that are recognised. To add one, describe it in a file of its own and list it in FORMATS."""

from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.formats.goflow2 import GOFLOW2
from edgetide.connectors.events.formats.hubble import HUBBLE
from edgetide.connectors.events.formats.nfdump import NFDUMP
from edgetide.connectors.events.formats.sociopatterns import SOCIOPATTERNS
from edgetide.connectors.events.formats.suricata import SURICATA
from edgetide.connectors.events.formats.vpc import VPC
from edgetide.connectors.events.formats.zeek import ZEEK

FORMATS = (ZEEK, SURICATA, GOFLOW2, HUBBLE, VPC, NFDUMP, SOCIOPATTERNS, GENERIC)  # the first that matches is used
CONTAINERS = {"csv": ",", "tsv": "\t", "ssv": " ", "jsonl": None, "json": None, "parquet": None}  # and their delimiters
FORMAT_NAMES = (*(known.name for known in FORMATS if known is not GENERIC), *CONTAINERS)
