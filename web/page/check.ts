/** Compares a GPU with the reference, and times it beside the cpu. */

import { Backend, FieldModel, Model } from "../pkg/lsbs.js";

const [ROWS, COLUMNS, SIDE] = [1000, 8, 64];

/** A job is made larger until it takes this long. */
const MILLISECONDS = 400;

interface Job {
  name: string;
  unit: string;
  /** The count at which its timing begins. */
  least: number;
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
  return [
    {
      name: "Default model",
      unit: "rows",
      least: 256,
      draw: (on, count) => usual.sample(on, count, 1),
    },
    {
      name: "The paper's model",
      unit: "rows",
      least: 32,
      draw: (on, count) => paper.sample(on, count, 1),
    },
    {
      name: "Field",
      unit: "cells",
      least: 1024,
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
  let count = job.least;
  await seconds(count);
  while (count < 1 << 22 && 1000 * (await seconds(count)) < MILLISECONDS) count *= 4;
  return count / (await seconds(count));
}

export async function check(progress: (stage: string, share: number) => void): Promise<string> {
  const gpu = await Backend.gpu().catch(() => {
    throw new Error("this browser offers no WebGPU adapter: try a newer one, or turn WebGPU on");
  });
  const info = (await navigator.gpu.requestAdapter())?.info;
  const cpu = Backend.cpu();
  const lines = [
    `lsbs on ${gpu.name} ${info?.vendor} ${info?.architecture}, beside one core of the ${cpu.name}`,
    navigator.userAgent,
  ];
  progress("Checking", 0);
  const checks = await gpu.check();
  const failed = checks.filter(({ passes }) => !passes);
  lines.push(
    `${checks.length - failed.length} of ${checks.length} checks agree with the reference.`,
  );
  lines.push(...failed.map(({ name, detail }) => `FAILED ${name}: ${detail}`));
  // A device that fails its checks has no speed worth knowing.
  if (failed.length > 0) return lines.join("\n");

  const all = jobs();
  for (const [at, job] of all.entries()) {
    progress("Timing", at / all.length);
    const [onGpu, onCpu] = [await rate(job, gpu), await rate(job, cpu)].map((speed) =>
      speed.toLocaleString("en", { maximumSignificantDigits: 2 }),
    );
    lines.push(`${job.name}: ${onGpu} ${job.unit} a second, and ${onCpu} on the cpu`);
  }
  if (gpu.name.includes("software"))
    lines.push("This adapter is software, so these are no GPU's timings.");
  return lines.join("\n");
}
