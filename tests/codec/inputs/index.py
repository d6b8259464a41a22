"""A dictionary from strings to small lists. Argument: how many keys."""

import sys

index = {f"user:{n * 2654435761 % 2**32:x}": [n, n % 1000] for n in range(int(sys.argv[1]))}
print(sum(value[1] for value in index.values()))
