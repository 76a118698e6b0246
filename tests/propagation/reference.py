"""The rules of the simulations in plain Python, slowly, for networks without chance or priorities."""

import math


def _alone_s(network, times_s, event):
    delay_s = 0.0 if network.is_first[event] else times_s[event - 1] - network.planned_s[event - 1]
    delay_s = max(network.earliest_s[event], delay_s - network.supplement_s[event])
    return network.planned_s[event] + delay_s + network.trigger_s[event]


def _rules(network, event):
    """(other event, headway, occupies) for every event of another train that conflicts with this one."""
    conflicts = network.conflicts
    return [
        (other, conflicts.headway_s[rule], conflicts.occupies[rule])
        for rule in range(len(conflicts.first))
        if conflicts.second[rule] == network.movement[event]
        for other in range(network.n_events)
        if network.movement[other] == conflicts.first[rule] and network.train[other] != network.train[event]
    ] + [(leave, clearance_s, False) for _, leave, clearance_s in _claims(network, event)]


def _claims(network, event):
    """(enter, leave, clearance) for every claim of another train that excludes one made at this event."""
    claims = list(zip(*vars(network.claims).values(), strict=True))
    return [
        (enter, leave, clearance_s)
        for wanted, wanted_at, _, own_side, _, _ in claims
        if wanted_at == event
        for resource, enter, leave, side, clearance_s, _ in claims
        if resource == wanted and not side == own_side != 0 and network.train[enter] != network.train[event]
    ]


def _links(network, event):
    links = network.links
    return [
        (first, minimum_s, network.planned_s[event] + wait_s)
        for first, second, minimum_s, wait_s in zip(
            links.first, links.second, links.minimum_s, links.longest_wait_s, strict=True
        )
        if second == event
    ]


def _held_s(network, ready_s, clear_s):
    return clear_s + network.offset_s if clear_s > ready_s + 1e-3 else ready_s


def dispatch(network):
    """Again and again, of the trains that need not wait for another to move, serve the one ready first."""
    times_s, ready_s = {}, {}
    rules = [_rules(network, event) for event in range(network.n_events)]
    lanes = {event: [] for event in range(network.n_events)}

    def set_off(event):
        lanes[event] = [other for other in ready_s if network.lane[other] == network.lane[event] >= 0]
        ready_s[event] = max([_alone_s(network, times_s, event), *(ready_s[other] for other in lanes[event])])

    def blocked(event):
        under_way = ready_s.keys() - times_s.keys()
        for feeder, minimum_s, latest_s in _links(network, event):
            coming = [other for other in under_way if network.train[other] == network.train[feeder]]
            if feeder not in times_s and fed_s(coming[0]) + minimum_s <= latest_s:
                return True
        occupying = [other for other, _, occupies in rules[event] if occupies and not network.is_first[other]]
        if any(enter in times_s and leave not in times_s for enter, leave, _ in _claims(network, event)):
            return True
        return bool(under_way & {*occupying, *lanes[event]})

    def fed_s(event):
        waits_s = [
            times_s[feeder] + minimum_s
            for feeder, minimum_s, latest_s in _links(network, event)
            if times_s.get(feeder, math.inf) + minimum_s <= min(latest_s, 1e9)
        ]
        return max([ready_s[event], *waits_s])

    for event in network.train_start[:-1]:
        set_off(event)
    while len(times_s) < network.n_events:
        event = min((one for one in ready_s if one not in times_s and not blocked(one)), key=fed_s)
        clear_s = [times_s[other] + headway_s for other, headway_s, _ in rules[event] if other in times_s]
        free_s = max([fed_s(event), *(times_s[other] for other in lanes[event])])
        times_s[event] = _held_s(network, free_s, max(clear_s, default=-math.inf))
        if event + 1 < network.n_events and not network.is_first[event + 1]:
            set_off(event + 1)
    return [times_s[event] - network.planned_s[event] for event in range(network.n_events)]


def fixed_order(network):
    """For a feasible plan, in which every event waits only for events planned before it."""
    times_s = {}
    for event in sorted(range(network.n_events), key=network.planned_s.__getitem__):
        fed_s = [
            times_s[feeder] + minimum_s
            for feeder, minimum_s, latest_s in _links(network, event)
            if times_s[feeder] + minimum_s <= latest_s
        ]
        clear_s = [
            times_s[other] + headway_s for other, headway_s, _ in _rules(network, event) if other in times_s
        ]
        free_s = max([_alone_s(network, times_s, event), *fed_s])
        times_s[event] = _held_s(network, free_s, max(clear_s, default=-math.inf))
    return [times_s[event] - network.planned_s[event] for event in range(network.n_events)]
