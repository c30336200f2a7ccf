"""Simulates whole Modbus sites on the product's own router and arbiters, with no clock and no I/O.

Each seed gives the same site and the same run. See docs/reliability.md.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import sys
from collections import Counter

from sgcan.modes.modbus import arbiter
from tools.simulate.site import Site

TRANSACTIONS_A_SITE = 2000


def switch_the_arbiter_off():
    """No request waits for a reply that another may still get, and a reply goes to the first that it fits."""
    arbiter.Arbiter.ready_at = lambda *_: 0.0
    arbiter._serves = lambda *_: True


def run_site(seed):
    site = Site(seed).run(TRANSACTIONS_A_SITE)
    return site.world.tally, [f"site {seed}: {problem}" for problem in site.problems]


def simulate(options):
    total, problems = Counter(verified=0, wrong=0), []
    seeds = itertools.count(options.seed * 1_000_000)
    with multiprocessing.Pool(options.jobs, switch_the_arbiter_off if options.no_arbiter else None) as pool:
        while (missing := options.transactions - total["verified"]) > 0:
            batch = itertools.islice(seeds, min(missing // TRANSACTIONS_A_SITE + 1, 200))
            for tally, found in pool.imap(run_site, batch):
                total.update(tally | Counter(sites=1))
                problems += found[:1]
                if found and len(problems) <= 20:
                    print(found[0], file=sys.stderr)
            print(f"{total['verified']} verified, {total['wrong']} wrong", file=sys.stderr, flush=True)
    return {"passed": not problems, **dict(sorted(total.items())), "problems": problems[:20]}


def tell(seed):
    """Print a site's profiles, and what its gateways heard and said before its first problem."""
    site = Site(seed)
    story = site.world.story = []
    for gateway in site.gateways:
        print(f"# {gateway.name}\n{gateway.profile}")
    site.run(TRANSACTIONS_A_SITE)
    end = next((at for at, line in enumerate(story, 1) if "PROBLEM" in line), len(story))
    print(*story[max(end - 200, 0) : end], sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transactions", type=int, default=10_000_000, help="answered and verified ones")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--no-arbiter", action="store_true", help="switch it off; the simulation must fail")
    parser.add_argument("--tell", type=int, metavar="SITE", help="show how one site came to its problem")
    options = parser.parse_args()
    if options.tell is not None:
        sys.exit(tell(options.tell))
    report = simulate(options)
    print(json.dumps(report, indent=0))
    sys.exit(not report["passed"])
