"""Which of a study's jobs are played together, as one array."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

from dosc_env.study import tuning
from dosc_env.study.jobs import Job

_AGENTS_AT_ONCE = 1024  # in all of a batch's copies; more no longer stay in the processor's cache


def bundled(jobs: Sequence[Job], outlines: Mapping[str, Mapping[str, int]]) -> Iterator[Job]:
    """The same work, with a "batch" in place of each group that can be one.

    One controller's seeds stay apart, so that an ordinary row has its true time for a round.
    """
    groups = defaultdict(list)
    for job in jobs:
        groups[job.batch_key and (job.kind, job.scenario, job.batch_key)].append(job)
    alone = {job.key for job in groups.pop(None, [])}
    for group in groups.values():
        episodes = len(tuning.SEEDS) if group[0].kind == "trial" else 1
        size = max(1, _AGENTS_AT_ONCE // (outlines[group[0].key]["n_agents"] * episodes))
        group.sort(key=attrgetter("seed"))
        for first in range(0, len(group), size):
            members = tuple(group[first : first + size])
            if len({job.parcel.identity for job in members}) > 1:
                yield dataclasses.replace(members[0], kind="batch", members=members)
            else:
                alone |= {job.key for job in members}
    yield from (job for job in jobs if job.key in alone)
