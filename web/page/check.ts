/** Compares a GPU with the reference, and times it beside the cpu. */

import { Backend, FieldModel, Model } from "../pkg/lsbs.js";

const [ROWS, COLUMNS, SIDE] = [1000, 8, 64];

/** Values agree within this. It is far above rounding, and far below what wrong noise gives. */
const NEAR = 0.02;

/** A job is made larger until it takes this long. */
const MILLISECONDS = 400;

interface Job {
  name: string;
  unit: string;
  /** How many are compared, and the share of their values that must agree. */
  compared: number;
  agreeing: number;
  draw(backend: Backend, count: number): Promise<Float64Array>;
}

function jobs(): Job[] {
  let state = 1;
  const noise = (): number => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647 - 0.5;
  };
  const cells = new Float64Array(ROWS * COLUMNS);
  for (let at = 0; at < cells.length; at++) {
    cells[at] = at % COLUMNS ? Math.sin(2 * cells[at - 1]) + noise() : 4 * noise();
  }
  const waves = Float64Array.from({ length: SIDE * SIDE }, (_, at) => {
    return Math.sin(0.5 * Math.floor(at / SIDE) + Math.sin(0.3 * (at % SIDE))) + 0.5 * noise();
  });
  const [usual, paper] = [undefined, 0.1].map((epsilon) => Model.fit(cells, COLUMNS, epsilon));
  const field = FieldModel.fit(waves, SIDE, SIDE, false);
  // Rounding picks an adjacent donor in under 1% of draws. That changes the rest of a row, and in a
  // field the cells that read it.
  return [
    {
      name: "Default model",
      unit: "rows",
      compared: 256,
      agreeing: 0.95,
      draw: (on, count) => usual.sample(on, count, 1),
    },
    {
      name: "The paper's model",
      unit: "rows",
      compared: 32,
      agreeing: 0.95,
      draw: (on, count) => paper.sample(on, count, 1),
    },
    {
      name: "Field",
      unit: "cells",
      compared: 1024,
      agreeing: 0.8,
      draw: (on, count) => field.sample(on, Math.sqrt(count), Math.sqrt(count), 1),
    },
  ];
}

/** Per second. Each size is timed after a first run, which may compile shaders. */
async function rate(job: Job, backend: Backend): Promise<number> {
  const seconds = async (count: number): Promise<number> => {
    const began = performance.now();
    await job.draw(backend, count);
    return (performance.now() - began) / 1000;
  };
  let count = job.compared;
  await seconds(count);
  while (count < 1 << 22 && 1000 * (await seconds(count)) < MILLISECONDS) count *= 4;
  return count / (await seconds(count));
}

export async function check(progress: (stage: string, share: number) => void): Promise<string> {
  const gpu = await Backend.gpu().catch(() => {
    throw new Error("this browser offers no WebGPU adapter: try a newer one, or turn WebGPU on");
  });
  const info = (await navigator.gpu.requestAdapter())?.info;
  const [cpu, reference] = [Backend.cpu(), Backend.reference()];
  const lines = [
    `lsbs on ${gpu.name} ${info?.vendor} ${info?.architecture}, beside one core of the ${cpu.name}`,
    navigator.userAgent,
  ];
  progress("Learning", 0);
  const all = jobs();
  for (const [at, job] of all.entries()) {
    progress("Checking", at / all.length);
    const [found, expected] = [
      await job.draw(gpu, job.compared),
      await job.draw(reference, job.compared),
    ];
    const share =
      found.filter((value, at) => Math.abs(value - expected[at]) < NEAR).length / found.length;
    const [onGpu, onCpu] = [await rate(job, gpu), await rate(job, cpu)].map((own) =>
      own.toLocaleString("en", { maximumSignificantDigits: 2 }),
    );
    lines.push(
      `${job.name}: ${share >= job.agreeing ? "agrees" : "DISAGREES"} with the reference (${(100 * share).toFixed(1)}% of values); ` +
        `${onGpu} ${job.unit} a second, and ${onCpu} on the cpu`,
    );
  }
  if (gpu.name.includes("software"))
    lines.push("This adapter is software, so these are no GPU's timings.");
  return lines.join("\n");
}
