// A table of declarations that refer to each other by name, built and then partly resolved, as by
// a type checker. Argument: how many.
'use strict';
const count = Number(process.argv[2]);
let state = 1;
const below = limit => (state = state * 48271 % 2147483647) % limit;
const nameOf = index => `pkg${index % 512}.item${index}`;

const table = new Map();
const declarations = [];
for (let index = 0; index < count; index++) {
    const declaration = {
        name: nameOf(index),
        scope: declarations[index >> 3],
        mentions: [below(count), Math.max(index - 1 - below(64), 0)],
        uses: 0,
    };
    declarations.push(declaration);
    table.set(declaration.name, declaration);
}

let digest = 0;
for (let index = 0; index < count; index += 16) {
    for (const mention of declarations[index].mentions) {
        const target = table.get(nameOf(mention));
        digest = (digest * 31 + ++target.uses + (target.scope?.uses ?? 0)) % 1000000007;
    }
}
console.log(table.size, digest);
