"""What a running service has learned about a case's lines."""

from collections import defaultdict
from dataclasses import replace

import httpx
import numpy as np
from pydantic import TypeAdapter

from estimators.design import LineEstimate
from estimators.grid.case import Case
from service.api.guard import READ_VARIABLE, Tokens
from service.documents.branches import Branch
from service.errors import UsageError

TIMEOUT_SECONDS = 30


def fetch_branches(url: str) -> list[Branch]:
    """From the service at `url`, with a token from the environment if there is one."""
    tokens = Tokens.from_environment()
    headers = {"Authorization": f"Bearer {tokens.read or tokens.write}"} if tokens else {}
    address = f"{url if '://' in url else f'http://{url}'}".rstrip("/") + "/v1/branches"
    try:
        response = httpx.get(address, headers=headers, timeout=TIMEOUT_SECONDS)
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise UsageError(f"--service: it does not answer ({error}); is `gridjac serve` running there?") from None
    if response.status_code == httpx.codes.UNAUTHORIZED:
        raise UsageError(f"--service: it wants a valid token; put one in the variable {READ_VARIABLE}")
    try:
        if response.status_code == httpx.codes.SERVICE_UNAVAILABLE:
            raise UsageError(f"--service: it has no estimate to give: {response.json()['detail']}")
        return TypeAdapter(list[Branch]).validate_python(response.json()["branches"])
    except UsageError:
        raise
    except (ValueError, LookupError, TypeError):
        raise UsageError(f"--service: the answer (status {response.status_code}) is not gridjac's") from None


def with_learned(case: Case, branches: list[Branch], uncertainty: float) -> tuple[Case, LineEstimate, int]:
    """The case with the learned impedances and switching, their errors, and how many branches were learned.

    A branch that was not learned keeps the case's value, with `uncertainty` as a share of its impedance.
    """
    parameters = case.parameters
    series, in_service = parameters.series.copy(), parameters.in_service.copy()
    stderr, learned = np.tile(uncertainty / abs(series), (2, 1)), 0
    matched = _matched(case, branches)
    if not matched:
        raise UsageError(f"--service: none of its branches is in {case.name}; its bus ids must be the case's numbers")
    for number, branch in matched.items():
        in_service[number] = branch.in_service
        if branch.r is not None and branch.x and branch.r_stderr and branch.x_stderr:
            # The admittance between the two buses is the same whichever end has the tap, so keep the case's tap.
            referred = (branch.tap or 1) / abs(parameters.ratio[number])
            series[number] = 1 / (referred * complex(branch.r, branch.x))
            stderr[:, number] = referred * branch.r_stderr, referred * branch.x_stderr
            learned += 1
    updated = replace(case, parameters=replace(parameters, series=series, in_service=in_service))
    return updated, LineEstimate.within(series, *stderr), learned


def _matched(case: Case, branches: list[Branch]) -> dict[int, Branch]:
    """By the buses at their ends. Parallel circuits go by their ids if those agree, or else in order."""
    topology = case.topology
    ours: dict[frozenset[str], list[int]] = defaultdict(list)
    theirs: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for number, ends in enumerate(topology.ends):
        ours[frozenset(topology.bus_ids[bus] for bus in ends)].append(number)
    for branch in branches:
        theirs[frozenset((branch.from_bus, branch.to_bus))].append(branch)
    matched: dict[int, Branch] = {}
    for pair, numbers in ours.items():
        if len(theirs[pair]) == len(numbers):  # a discovered branch may stand for several circuits
            by_id = {branch.id: branch for branch in theirs[pair]}
            agreed = by_id.keys() == {topology.branch_ids[number] for number in numbers}
            matched |= dict(zip(numbers, [by_id[topology.branch_ids[n]] for n in numbers] if agreed else theirs[pair]))
    return matched
