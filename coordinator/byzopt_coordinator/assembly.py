"""Chooses a coordinator's parts for a bundle, and wires them together."""

from byzopt_coordinator.bookkeeper import Bookkeeper
from byzopt_coordinator.checker.accuracy import DIVERGED
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.checkpointing import Checkpointer
from byzopt_coordinator.commands import Driver
from byzopt_coordinator.commit import (
    Always,
    Availability,
    Commit,
    CommitRule,
    MatchingBroadcasts,
    MatchingDigests,
)
from byzopt_coordinator.event_log import EventLog
from byzopt_coordinator.fast_path import FastPath, Optimistic
from byzopt_coordinator.injector import Injector
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.pacing import OneRoundAtATime, Pacing, Pipelined
from byzopt_coordinator.recovery import FailStop, RecoveryPolicy, RetryAndReadmit
from byzopt_coordinator.replay import Record, RecordedCommits, RecordedFastPath, RecordedRecovery
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.scripted_faults import ScriptedFaults
from byzopt_coordinator.state_transfer import StateTransfer
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_model.bundle import CoordinatorBundle


def assemble_coordinator(
    bundle: CoordinatorBundle, store: Store, driver: Driver, record: Record | None = None
) -> Coordinator:
    """Given the `record` of a run with recovery, it replays that run's commits and catch-ups."""
    saved = store.resumed or Checkpoint()
    elapsed_s = max(saved.elapsed_s, store.last_event_s, driver.restarted_at_s or 0.0)
    events = EventLog(driver.clock, saved.summary, elapsed_s)
    restarted = driver.restarted_at_s is not None
    if restarted:
        events.start_clock()  # the rest of the cluster has not stood still
    events.listeners.append(store.add_event)
    membership = Membership(bundle, driver.clock, events, saved)
    trusting = driver.simulated and not bundle.blind
    checker = Checker(bundle, membership.peers, events, saved, trusting, driver.inspect)
    store.set_columns(checker.accuracy.columns)

    rule = _commit_rule(bundle, Commit.restore(saved.commit), trusting)
    if record is not None:
        rule = RecordedCommits(rule, bundle.algorithm.lockstep, record.rounds)
    epoch = driver.epoch if bundle.recovery else 0
    transfer = StateTransfer(bundle, membership, rule, checker, store, epoch)

    policy: RecoveryPolicy
    startup_s = bundle.recovery.patience_s if restarted and bundle.recovery else driver.startup_s
    parts = bundle, membership, transfer, startup_s
    if record is not None:
        assert isinstance(rule, RecordedCommits)
        policy = RecordedRecovery(*parts, rule, checker, record)
    elif bundle.recovery:
        policy = RetryAndReadmit(*parts, bundle.recovery, restarted)
    else:
        policy = FailStop(*parts)

    fast_path = FastPath()
    if record is not None:
        fast_path = RecordedFastPath(record)
    elif bundle.recovery and bundle.recovery.optimistic:
        fast_path = Optimistic(len(bundle.agents), rule, events, saved.fast_path)

    pacing: Pacing
    if bundle.algorithm.synchronous:
        pacing = OneRoundAtATime(membership, checker, rule, policy)
    else:
        assert bundle.recovery and isinstance(policy, RetryAndReadmit)
        pacing = Pipelined(membership, checker, rule, policy, bundle, bundle.recovery)

    outages = bundle.script.outages if record is None else ()
    faults = ScriptedFaults(bundle, outages, membership, policy, driver.controls_members)
    checkpointer = Checkpointer(bundle, membership, policy, fast_path, checker, store, driver)
    return Coordinator(
        bundle,
        membership,
        rule,
        policy,
        fast_path,
        pacing,
        transfer,
        faults,
        Injector(bundle, membership, store, restarted),
        checker,
        checkpointer,
        Bookkeeper(bundle, membership, transfer, fast_path, store, driver),
        store,
    )


def _commit_rule(bundle: CoordinatorBundle, last: Commit, trusting: bool) -> CommitRule:
    if not bundle.recovery:
        return Always(0, last)
    needed = len(bundle.agents) - bundle.f
    if bundle.algorithm.lockstep:
        return MatchingDigests(needed, last, bundle.f, bundle.digests)
    if bundle.algorithm.custom:
        return MatchingBroadcasts(needed, last, bundle.f, limit=None)
    # Where nobody lies unscripted, or nothing is promised, one huge estimate shows divergence.
    limit = DIVERGED if bundle.guaranteed and not trusting else None
    return Availability(needed, last, bundle.f, limit)
