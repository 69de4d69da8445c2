"""Groups a graph's nodes into compact clusters of bounded size."""

import heapq
from collections import Counter

import numpy as np

from estimators.arrays import Ints


def partition(nodes: int, edges: Ints, largest: int) -> list[Ints]:
    """Clusters of at most `largest` nodes, each sorted, in the order of their first nodes.

    The two clusters with the most links for their size are joined, again and again, so the cuts fall where links
    are few. Only ratios of integers are compared: every machine finds the same clusters.
    """
    members = {node: [node] for node in range(nodes)}
    links: dict[int, Counter[int]] = {node: Counter() for node in members}
    for one, other in edges.tolist():
        links[one][other] = links[other][one] = 1
    volume = [links[node].total() for node in members]

    def offer(one: int, other: int) -> tuple[float, int, int]:
        return volume[one] * volume[other] / links[one][other], one, other

    queue = [offer(one, other) for one in members for other in links[one] if one < other]
    heapq.heapify(queue)
    while queue:
        _, one, other = heapq.heappop(queue)
        if one not in members or other not in members or len(members[one]) + len(members[other]) > largest:
            continue
        joined = len(volume)
        members[joined] = members.pop(one) + members.pop(other)
        volume.append(volume[one] + volume[other])
        links[joined] = links.pop(one) + links.pop(other)
        del links[joined][one], links[joined][other]
        for neighbour, count in links[joined].items():
            del links[neighbour][one], links[neighbour][other]
            links[neighbour][joined] = count
            heapq.heappush(queue, offer(neighbour, joined))
    return [np.sort(cluster) for cluster in sorted(_pack_leftovers(list(members.values()), largest), key=min)]


def _pack_leftovers(clusters: list[list[int]], largest: int) -> list[list[int]]:
    """Small islands share a cluster, so that a thousand separate lines are not a thousand areas."""
    packed = [cluster for cluster in clusters if 4 * len(cluster) > largest]
    bag: list[int] = []
    for cluster in sorted((cluster for cluster in clusters if 4 * len(cluster) <= largest), key=min):
        if len(bag) + len(cluster) > largest:
            packed.append(bag)
            bag = []
        bag += cluster
    return [*packed, bag] if bag else packed
