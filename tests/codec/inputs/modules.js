// Objects that refer to each other, found by name. Argument: how many.
'use strict';
const count = Number(process.argv[2]);
const byPath = new Map();
for (let n = 0; n < count; n++) {
    const imports = [n * 104729 % count, Math.floor(n / 3)];
    byPath.set(`lib/${n}`, {number: n, title: `export${n}`, imports, visits: 0});
}
for (const {imports} of byPath.values())
    byPath.get(`lib/${imports[0]}`).visits++;
