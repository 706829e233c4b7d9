/** Does all the work, so that the page stays responsive. */

import init, { Backend, FieldModel, Model, type OnProgress, onWarning } from "../pkg/lsbs.js";
import { check } from "./check";
import { readTable, writeTable } from "./csv";
import { readPicture } from "./pixels";
import type { Jobs, Reply } from "./protocol";

/** In units of a column's variance. */
const EPSILON = 0.02;

const send = (reply: Reply): void => postMessage(reply);
const note = (text: string): void => send({ kind: "note", text });
const progress: OnProgress = (stage, share) =>
  send({ kind: "progress", stage: stage === "Sampling" ? "Drawing" : "Learning", share });
const seed = (): number => crypto.getRandomValues(new Uint32Array(1))[0];

let opened: Backend | undefined;

async function backend(): Promise<Backend> {
  opened ??= await Backend.gpu().catch(() => Backend.cpu());
  const lack = opened.name.startsWith("cpu") ? "This browser offers no WebGPU adapter. " : "";
  note(`${lack}Drawn on ${opened.name}.`);
  return opened;
}

/** Keeps the latest model that `fit` made, under its key. */
function latest<T extends { free(): void }>(): (key: string, fit: () => T) => T {
  let kept: { key: string; model: T } | undefined;
  return (key, fit) => {
    if (kept?.key !== key) {
      const model = fit();
      kept?.model.free();
      kept = { key, model };
    }
    return kept.model;
  };
}

const [fieldModel, rowModel] = [latest<FieldModel>(), latest<Model>()];

const jobs: Jobs = {
  readPicture: (file) => readPicture(file, note),
  readTable: async (file) => readTable(await file.text(), note),
  writeTable: async (table) => new Blob([writeTable(table)], { type: "text/csv" }),
  check: () => check((stage, share) => send({ kind: "progress", stage, share })),

  async drawPicture({ source, example, width, height, known }) {
    const model = fieldModel(`${source}`, () =>
      FieldModel.fit(example.values, example.height, example.width, !!example.palette, progress),
    );
    const values = await model.sample(await backend(), height, width, seed(), known, progress);
    return { values, width, height, palette: example.palette };
  },

  async drawRows({ source, table: { names, cells }, count, isPaper }) {
    const model = rowModel(`${source} ${isPaper}`, () =>
      Model.fit(cells, names.length, isPaper ? EPSILON : undefined, progress),
    );
    return { names, cells: await model.sample(await backend(), count, seed(), null, progress) };
  },
};

const loaded = init().then(() => onWarning((text) => note(`Note: ${text}.`)));

addEventListener("message", async ({ data }: MessageEvent<{ name: keyof Jobs; job: never }>) => {
  try {
    await loaded;
    send({ kind: "done", result: await jobs[data.name](data.job) });
  } catch (error) {
    const cause = error instanceof Error ? error.message : String(error);
    const isOutOfMemory = error instanceof WebAssembly.RuntimeError;
    send({ kind: "failed", text: isOutOfMemory ? "it ran out of memory: ask for less" : cause });
  }
});
