// Builds one shape with alien-signals. The first line of input is the shape. Each
// later one is a number of steps, and is answered with their time and the answer.
import { createInterface } from "node:readline";
import { computed, effect, endBatch, signal, startBatch } from "alien-signals";

const functions = {
  next: (a) => () => a() + 1,
  sum: (a, b) => () => a() + b(),
  pick: (a, b, c) => () => (a() % 2 === 0 ? b() : c()),
  sign: (a) => () => (a() < 0 ? -1 : 1),
  next_record: (a) => () => {
    const r = a();
    return { N: r.N + 1, Name: r.Name, Price: r.Price };
  },
};

function build(shape) {
  const wrap = shape.Records ? (n) => ({ N: n, Name: "item", Price: 9.5 }) : (n) => n;
  const all = Array.from({ length: shape.Sources }, () => signal(wrap(0)));
  for (const { Op, A, B, C } of shape.Nodes) {
    all.push(computed(functions[shape.Records ? Op + "_record" : Op](all[A], all[B], all[C])));
  }
  const seen = shape.Watched.map(() => 0);
  shape.Watched.forEach((w, i) => {
    const read = all[w];
    effect(shape.Records ? () => void (seen[i] = read().N) : () => void (seen[i] = read()));
  });
  let step = 0;
  return (steps) => {
    const start = process.hrtime.bigint();
    for (const last = step + steps; step < last; ) {
      step++;
      startBatch();
      for (let i = 0; i < shape.Writes; i++) {
        all[(step * shape.Stride + i) % shape.Sources](wrap(step));
      }
      endBatch();
    }
    return `${process.hrtime.bigint() - start} ${seen.reduce((a, b) => a + b)}`;
  };
}

let run;
for await (const line of createInterface({ input: process.stdin })) {
  if (run) {
    console.log(run(Number(line)));
  } else {
    run = build(JSON.parse(line));
  }
}
