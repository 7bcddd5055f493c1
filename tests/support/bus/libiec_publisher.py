"""Plays samples and GOOSE states in real time through libiec61850, a publisher that shares no code with ours.

    python tests/support/bus/libiec_publisher.py INTERFACE PLAN.json

Run it only in a network namespace (see tests/support/netns.py). The plan:

    {"rate_hz": 4800,
     "start_s": 1790000000,
     "sv": [{"sv_id": "MU01", "samples": "mu01.npy"}],
     "goose": [{"gocb_ref": "P1/LLN0$GO$gcb", "states": [[0, [false, "10"]], [0.25, [true, "01"]]]}]}

`start_s` is the UTC second of the first sample, which has smpCnt 0; without it, the next second is taken. Either way it
is printed as one line before the first frame. Samples are integer counts, [channel, sample], in a file named relative
to the plan. A state is its time after the start in seconds, and its members: Booleans, and double points as two bits.
A good quality follows each member, so member n has position 2n in allData. It plays until the samples and states end.
"""

import heapq
import json
import math
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from pyiec61850 import pyiec61850 as iec

VLAN_ID = 5
SV_APP_ID, GOOSE_APP_ID = 0x4000, 0x0001  # of the first stream; the others count up
TIME_TO_LIVE_MS = 2000
REPEATS_S = (0, 0.002, 0.006, 0.014, 0.03, 0.1)  # then every HEARTBEAT_S
HEARTBEAT_S = 0.5


def _parameters(app_id, group, number):
    parameters = iec.CommParameters()
    parameters.appId, parameters.vlanId, parameters.vlanPriority = app_id + number, VLAN_ID, 4
    iec.CommParameters_setDstAddress(parameters, 0x01, 0x0C, 0xCD, group, 0, number)
    return parameters


def sv_steps(interface, number, sv_id, samples, rate_hz):
    """Opens the publisher, and returns its work as (seconds after the start, function) in order."""
    publisher = iec.SVPublisher_create(_parameters(SV_APP_ID, 4, number), interface)
    if publisher is None:
        sys.exit(f"libiec61850 cannot open {interface}")
    asdu = iec.SVPublisher_addASDU(publisher, sv_id, None, 1)
    places = []
    for _ in samples:
        places.append(iec.SVPublisher_ASDU_addINT32(asdu))
        iec.SVPublisher_ASDU_addQuality(asdu)
    iec.SVPublisher_setupComplete(publisher)
    iec.SVPublisher_ASDU_setSmpSynch(asdu, 2)
    for place in places:
        iec.SVPublisher_ASDU_setINT32(asdu, place + 4, 0)  # the quality: good

    def send(index):
        for place, count in zip(places, samples[:, index].tolist(), strict=True):
            iec.SVPublisher_ASDU_setINT32(asdu, place, count)
        iec.SVPublisher_ASDU_setSmpCnt(asdu, index % rate_hz)
        iec.SVPublisher_publish(publisher)

    return ((index / rate_hz, partial(send, index)) for index in range(samples.shape[1]))


def _data_set(members):
    values = iec.LinkedList_create()
    for member in members:
        if isinstance(member, bool):
            value = iec.MmsValue_newBoolean(member)
        else:
            value = iec.MmsValue_newBitString(2)
            for bit, digit in enumerate(member):
                iec.MmsValue_setBitStringBit(value, bit, digit == "1")
        iec.LinkedList_add(values, value)
        iec.LinkedList_add(values, iec.MmsValue_newBitString(13))
    return values


def goose_steps(interface, number, gocb_ref, states, end_s):
    """Like `sv_steps`. The library stamps each state, to the millisecond, when it is sent."""
    publisher = iec.GoosePublisher_create(_parameters(GOOSE_APP_ID, 1, number), interface)
    if publisher is None:
        sys.exit(f"libiec61850 cannot open {interface}")
    iec.GoosePublisher_setGoCbRef(publisher, gocb_ref)
    iec.GoosePublisher_setDataSetRef(publisher, gocb_ref.split("$")[0] + "$dataSet")
    iec.GoosePublisher_setConfRev(publisher, 1)
    iec.GoosePublisher_setTimeAllowedToLive(publisher, TIME_TO_LIVE_MS)

    def send(values, is_new):
        if is_new:
            iec.GoosePublisher_increaseStNum(publisher)
        iec.GoosePublisher_publish(publisher, values)

    steps = []
    for (from_s, members), until_s in zip(states, [at_s for at_s, _ in states[1:]] + [end_s], strict=True):
        values = _data_set(members)
        delays_s = [*REPEATS_S, *np.arange(HEARTBEAT_S, until_s - from_s, HEARTBEAT_S)]
        steps += [(from_s + d, partial(send, values, d == 0)) for d in delays_s if from_s + d < until_s]
    return steps


def main(interface, plan_path):
    plan = json.loads(Path(plan_path).read_text())
    rate_hz, blocks = plan.get("rate_hz", 4800), plan.get("goose", [])
    streams = [(each["sv_id"], np.load(Path(plan_path).parent / each["samples"])) for each in plan.get("sv", [])]
    end_s = max([s.shape[1] / rate_hz for _, s in streams] + [each["states"][-1][0] + 0.02 for each in blocks])
    work = [sv_steps(interface, n, sv_id, samples, rate_hz) for n, (sv_id, samples) in enumerate(streams)]
    work += [goose_steps(interface, n, each["gocb_ref"], each["states"], end_s) for n, each in enumerate(blocks)]
    start_s = plan.get("start_s") or math.ceil(time.time() + 0.05)
    print(start_s, flush=True)
    for at_s, step in heapq.merge(*work, key=lambda step: step[0]):
        if (early_s := start_s + at_s - time.time()) > 0:
            time.sleep(early_s)
        step()


if __name__ == "__main__":
    main(*sys.argv[1:])
