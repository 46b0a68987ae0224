"""VPC flow logs as CloudWatch Logs exports them to S3, with the time of logging in front of each row."""

from dataclasses import replace

from edgetide.connectors.events.formats.vpc import VPC

CLOUDWATCH = replace(
    VPC,
    name="cloudwatch",
    title="CloudWatch export of a VPC flow log",
    headerless=("logged", *VPC.headerless),
    row=r"\d[\dTZ:.+-]+\s+2\s+\S+\s+eni-",
)
