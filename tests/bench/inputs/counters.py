"""A hash table of counters, filled and then updated at random. Argument: how many.

The updates stop early after MOST_SECONDS. Their number and time go to stderr, as in patterns.c.
"""

import random
import sys
import time

MOST_SECONDS = 15
BATCH = 500

count = int(sys.argv[1])
table = {f"visitor-{index:024d}": index + 0.5 for index in range(count)}
generator = random.Random(1)
updates = 0
start = time.monotonic()
while updates < count // 3 and time.monotonic() - start < MOST_SECONDS:
    for _ in range(BATCH):
        table[f"visitor-{generator.randrange(count):024d}"] += 1
    updates += BATCH
print(f"phase work {time.monotonic() - start:.6f}\ncount updates {updates}", file=sys.stderr)
print(len(table), sum(table.values()) - updates)
