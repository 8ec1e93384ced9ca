"""Find this peer's site: in its scenario, in its state folder, or at a member."""

import asyncio
import ipaddress
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import grpc

from gossipopt.errors import InputError, PeerError, require
from gossipopt.rpc.identities import peer_name, peer_number
from gossipopt.rpc.sites import decode_presences, decode_site
from gossipopt.rpc.transport import explain, open_channel, split_address
from gossipopt.scenarios import Experiment, load
from gossipopt.sites.description import Description, Member
from gossipopt.sites.terms import describe, ground_of
from gossipopt.sites.wiring import in_touch, pair, planned_links
from gossipopt.telemetry.logs import Occasional
from gossipopt.v1 import control_pb2, site_pb2, site_pb2_grpc
from peer.host import Host
from peer.live.keeping import Keeper, first_run_id
from peer.live.membership import Membership, speaks_for
from peer.live.rounds import Live
from peer.options import Options

log = logging.getLogger(__name__)

ASKING_SECONDS, ASKING_PAUSE = 3.0, 0.5
LINGERING_SECONDS = 10.0  # for which a site may still count an earlier process of this peer as running


async def go_live(host: Host, options: Options, address: str) -> None:
    """Set `host.live`. `address` is where the peer listens."""
    keeper, label = Keeper(host.checkpoints), options.learner or ""
    saved, loaded, listed = keeper.recall(), None, None
    if options.scenario:
        loaded = load(options.scenario, live=True, keyed=True)
        listed = describe(loaded, options.tick)
        for warning in loaded.warnings:
            log.warning("%s", warning)
    given, addresses = dict[str, str](), dict(saved.addresses) if saved else {}
    if options.join and (asked := await _ask_to_join(host, options, patient=not saved)):
        site, given = decode_site(asked[1].news.site), {asked[1].name: asked[0]}
        addresses |= {n: said.address for n, said in decode_presences(asked[1].news).items() if said.address}
        if loaded:
            listed = describe(loaded := loaded.begun_on(site.topology), options.tick)
        found = listed.differences(site, ("in the scenario", "in the site")) if listed else []
        require(not found, f"{options.scenario} does not fit the site at {asked[0]}: {'; '.join(found[:8])}")
    else:
        if loaded and (saved or keeper.holds_checkpoints()):  # release 0.1.0 saved those alone
            loaded = loaded.begun_on(saved.description.topology if saved else "ring")
            listed = describe(loaded, options.tick)
        site = listed or (saved and saved.description)  # type: ignore[assignment]
    changes = site.differences(saved.description, ("now", "before")) if saved else []
    if saved:
        site = _with_edits(site, saved.description, bool(changes), asked_a_member=bool(given))
    site, own = _enter(site, label, options, host)
    require(
        not (given and own.removed),
        f"{own.name!r} was removed from the site; `gossipopt site admit` lets it in",
    )
    if saved and not changes:
        require(saved.name == own.name, f"{keeper.folder} holds the state of learner {saved.name}")
    if loaded and listed:
        given |= _neighbours(loaded, listed, site, own, options.neighbours, {*addresses, *given})
        for member in listed.members:
            if (moved := site.records[member.name]).moves and not moved.stands_as(member):
                log.warning(
                    "%r was moved to %s; the scenario's %s is not used",
                    member.name,
                    moved.place,
                    member.place,
                )

    membership = Membership(own.name, site, keeper, given, addresses)
    listed_at = membership.given.pop(own.name, None)
    membership.announce(address=options.advertise or listed_at or _if_specific(address))
    live = Live(host, options, membership, loaded, split_address(address)[1])
    if changes:
        keeper.set_aside(f"the site has changed: {'; '.join(changes[:8])}")
    elif state := keeper.learnt(live.run.id):
        live.resume(state)
    elif not saved and loaded and listed and (state := keeper.learnt(first_run_id(loaded, live.pulse.tick))):
        owner = control_pb2.Setup.FromString(state["setup"].tobytes()).peer
        require(owner == own.number, f"{keeper.folder} holds the state of learner {owner}")
        live.resume(state, None if site.is_tracking else ground_of(listed, listed.members))
    elif not saved:
        keeper.set_aside("the state folder holds another scenario's run")
    membership.save()
    log.info(
        "live as %r, one of %d: %s from round %d",
        own.name,
        len(site.members),
        live.run.plan.algorithm,
        live.run.round,
    )


async def _ask_to_join(
    host: Host, options: Options, patient: bool
) -> tuple[str, site_pb2.GetSiteResponse] | None:
    """The first member that answers, and its answer. If `patient`, ask until one does."""
    warnings, began = Occasional(log), time.monotonic()
    while True:
        for address in options.join:
            try:
                async with open_channel(address, host.credentials) as channel:
                    stub = site_pb2_grpc.SiteServiceStub(channel)
                    answer = await stub.GetSite(site_pb2.GetSiteRequest(), timeout=ASKING_SECONDS)
            except grpc.aio.AioRpcError as failure:
                if not (error := explain(address, failure)).transient:
                    raise error from None
                warnings.warn(address, f"{error}; {'waiting for it' if patient else 'going on without it'}")
                continue
            presences, name = decode_presences(answer.news), options.learner or ""
            if not patient or name not in in_touch(answer.name, presences)[0]:
                return address, answer
            if time.monotonic() - began > LINGERING_SECONDS:
                raise PeerError(f"a peer runs as {name!r} already, at {presences[name].address}")
        if not patient:
            return None
        await asyncio.sleep(ASKING_PAUSE)


def _with_edits(site: Description, saved: Description, changed: bool, asked_a_member: bool) -> Description:
    """Who has joined, moved or left outlasts a change of the scenario, if it is still of the same place."""
    if not changed:
        return site.merged(saved)
    same_place = (
        site.terms.get("sensors") == saved.terms.get("sensors") and site.records.keys() & saved.records
    )
    if asked_a_member or not same_place:
        return site
    edited = {
        name: each for name, each in saved.records.items() if each.moves or each.turns or not each.founder
    }
    for name, each in list(edited.items()):
        if each.founder and name in site.records:
            edited[name] = replace(each, number=site.records[name].number)
        elif name in site.records and not each.moves:
            edited[name] = replace(each, position=site.records[name].position)
    return site.merged(replace(saved, records=edited or site.records))


def _enter(site: Description, label: str, options: Options, host: Host) -> tuple[Description, Member]:
    identity = host.credentials.identity if host.credentials else ""
    try:
        own = site.find(label)
    except InputError:
        known = f"{', '.join(list(site.numbers)[:12])} or a number from 0 to {len(site.records) - 1}"
        require(options.join, f"there is no learner {label!r}; use {known}, or pass --join")
        require(
            options.position or not site.is_tracking, f"{label!r} is new to the site, and needs --position"
        )
        site = site.joined(label, options.position, options.heading or 0.0, peer_number(identity))
        own = site.records[label]
    stated = replace(own, position=options.position or own.position)
    stated = replace(stated, heading=own.heading if options.heading is None else options.heading)
    if not own.stands_as(stated):
        difference = f"the site has {own.name!r} at {own.place}, not at {stated.place}"
        require(own.moves, f"{difference}; `gossipopt site move` moves it")
        log.warning("%s", difference)
    needed = " or ".join([peer_name(own.name), *[peer_name(own.number)] * own.numbered])
    require(
        not identity or speaks_for(identity, own),
        f"learner {label} needs the certificate of {needed}, not of {identity}",
    )
    return site, own


def _neighbours(
    loaded: Experiment,
    listed: Description,
    site: Description,
    own: Member,
    entries: Sequence[str],
    known: set[str],
) -> dict[str, str]:
    """Entries are LEARNER=HOST:PORT, or else the HOST:PORT of every learner of the scenario, in order."""
    addresses, names = {}, list(listed.numbers)
    for position, entry in enumerate(entries):
        label, named, address = entry.rpartition("=")
        require(
            named or len(entries) == len(names), f"write {entry!r} as LEARNER=HOST:PORT, or list all learners"
        )
        split_address(address)
        addresses[site.find(label).name if named else names[position]] = address
    if entries and own.name in names:
        planned = [names[other] for other in loaded.network.weights[[names.index(own.name)]].indices]
        if loaded.scenario.network.topology == "chords":
            # The ring holds the site together, and the addresses of chords are learnt along it.
            ring = planned_links(listed, listed.members, "ring")
            planned = [name for name in planned if pair(name, own.name) in ring]
        missing = [name for name in planned if site.has(name) and name not in {own.name, *addresses, *known}]
        require(not missing, f"--neighbours lacks the address of {', '.join(missing)}")
    return addresses


def _if_specific(address: str) -> str:
    with suppress(ValueError):
        if ipaddress.ip_address(split_address(address)[0]).is_unspecified:
            return ""
    return address
