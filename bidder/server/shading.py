"""The Shade messages: check the opportunities, and quote them."""

import sys
from collections.abc import Mapping

import msgspec

from bidder.generated import bidder_pb2
from bidder.model import Policy
from bidlift.errors import InputError

MAX_OPPORTUNITIES = 10_000
_LARGEST = sys.float_info.max


class ShadeJob(msgspec.Struct):
    features: list[Mapping[str, str]]
    values: list[float]
    floors: list[float]
    quotes: list[list[float]] | None = None
    model_version: str = ""


def read_job(request: bidder_pb2.ShadeRequest) -> ShadeJob:
    opportunities = request.opportunities
    if len(opportunities) > MAX_OPPORTUNITIES:
        raise InputError(
            f"A call holds at most {MAX_OPPORTUNITIES:,} opportunities, not {len(opportunities):,}."
        )
    job = ShadeJob([], [], [])
    for opportunity in opportunities:
        value, floor = opportunity.value, opportunity.floor
        if not (0 <= value <= _LARGEST and 0 <= floor <= _LARGEST):
            name, number = ("floor", floor) if 0 <= value <= _LARGEST else ("value", value)
            raise InputError(
                f"Opportunity {len(job.values)}: {name} must be finite and not negative, not {number}."
            )
        job.features.append(opportunity.features)
        job.values.append(value)
        job.floors.append(floor)
    return job


def quote_jobs(policy: Policy, jobs: list[ShadeJob]) -> int:
    """Quote the opportunities of all the jobs in one run of the model, and count them."""
    whole = ShadeJob([], [], [])
    for job in jobs:
        whole.features += job.features
        whole.values += job.values
        whole.floors += job.floors
    quotes = policy.quote(whole.features, whole.values, whole.floors).tolist() if whole.values else []
    start = 0
    for job in jobs:
        job.quotes, job.model_version = quotes[start : start + len(job.values)], policy.version
        start += len(job.values)
    return start


def response_of(job: ShadeJob) -> bidder_pb2.ShadeResponse:
    if job.quotes is None:
        raise RuntimeError("The model failed on the batch that held this call.")
    response = bidder_pb2.ShadeResponse(model_version=job.model_version)
    add = response.quotes.add
    for bid, win_probability, expected_surplus in job.quotes:
        quote = add()
        quote.bid, quote.win_probability, quote.expected_surplus = bid, win_probability, expected_surplus
    return response
