"""Flow logs of an AWS Transit Gateway, in their default layout. With a header they are read as a VPC's are."""

from dataclasses import replace

from edgetide.connectors.events.formats.vpc import VPC

DEFAULT_COLUMNS = (
    "version resource-type account-id tgw-id tgw-attachment-id tgw-src-vpc-account-id tgw-dst-vpc-account-id "
    "tgw-src-vpc-id tgw-dst-vpc-id tgw-src-subnet-id tgw-dst-subnet-id tgw-src-eni tgw-dst-eni tgw-src-az-id "
    "tgw-dst-az-id tgw-pair-attachment-id srcaddr dstaddr srcport dstport protocol packets bytes start end log-status "
    "type packets-lost-no-route packets-lost-blackhole packets-lost-mtu-exceeded packets-lost-ttl-expired tcp-flags "
    "region flow-direction pkt-src-aws-service pkt-dst-aws-service"
)

TRANSIT_GATEWAY = replace(
    VPC,
    name="transit-gateway",
    title="Transit Gateway flow log",
    headerless=tuple(DEFAULT_COLUMNS.split()),
    row=r"\d+\s+TransitGateway\w*\s+\S+\s+tgw-",
)
