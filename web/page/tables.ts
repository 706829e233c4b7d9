/** The section for tables. */

import { context, download, element, onFile, onSubmit } from "./dom";
import { device, type Run, task } from "./jobs";
import type { Preview, Source } from "./protocol";

const axes = ["across", "up"].map((id) => element(id, HTMLSelectElement));
const save = element("table-download", HTMLButtonElement);
const notes = element("table-notes", HTMLElement);
let source: Source;
let real: Preview;
let drawn: { preview: Preview; download: File } | undefined;

const isPaper = (): boolean => element("model", HTMLSelectElement).value === "paper";
const count = (): number => element("count", HTMLInputElement).valueAsNumber;

function list(id: string, table?: Preview): void {
  const target = element(id, HTMLTableElement);
  target.replaceChildren();
  for (const [at, cells] of [real.names, ...(table?.head ?? [])].entries()) {
    const cell = (textContent: string): HTMLElement =>
      Object.assign(document.createElement(at === 0 ? "th" : "td"), { textContent });
    target.insertRow().append(...cells.map(cell));
  }
}

/** Two columns, on the scales of the real rows. The page's own text marks the ends of the axes. */
function plot(id: string, fillStyle: string, table?: Preview): void {
  const [frame, columns] = [element(id, HTMLElement), axes.map((axis) => Number(axis.value))];
  const canvas = frame.querySelector("canvas");
  frame.hidden = axes[0].length === 0;
  if (!canvas || frame.hidden) return;
  const ranges = columns.map((column) => {
    const numbers = real.points[column].filter(Number.isFinite);
    return [Math.min(...numbers), Math.max(...numbers)];
  });
  for (const [at, label] of frame.querySelectorAll("span").entries())
    label.textContent = String(Number(ranges.flat()[at].toPrecision(10)));
  const place = (value: number, [low, high]: number[], length: number): number =>
    ((value - low) / (high - low || 1)) * (length - 4);
  const [pen, [across, up]] = [context(canvas), columns.map((at) => table?.points[at] ?? [])];
  pen.reset();
  Object.assign(pen, { fillStyle, globalAlpha: 0.6 });
  for (const [row, x] of across.entries()) {
    const top = canvas.height - 4 - place(up[row], ranges[1], canvas.height);
    pen.fillRect(place(x, ranges[0], canvas.width), top, 4, 4);
  }
}

function show(): void {
  list("real-rows", real);
  list("drawn-rows", drawn?.preview);
  plot("real-plot", "#3a94e0", real);
  plot("drawn-plot", "#e0701a", drawn?.preview);
  save.disabled = !drawn;
}

async function draw(run: Run): Promise<void> {
  const job = { ...source, count: count(), isPaper: isPaper(), device: device() };
  const result = await run("drawRows", job);
  element("columns", HTMLElement).textContent = result.columns.join("\n");
  drawn = result;
  show();
}

async function read(run: Run, next: Source): Promise<void> {
  const work = element("table-work", HTMLElement);
  work.hidden = true;
  // The worker keeps the latest file, and says nothing more about it.
  if (next.key !== source?.key) notes.replaceChildren();
  real = await run("readTable", next);
  [source, drawn, work.hidden] = [next, undefined, false];
  element("table-name", HTMLElement).textContent = next.file.name;
  element("columns", HTMLElement).replaceChildren();
  const numeric = [...real.names.keys()].filter((at) => real.points[at].some(Number.isFinite));
  for (const [at, axis] of axes.entries()) {
    axis.replaceChildren(...numeric.map((column) => new Option(real.names[column], `${column}`)));
    axis.selectedIndex = Math.min(at, numeric.length - 1);
  }
  show();
  if (element("table-form", HTMLFormElement).reportValidity()) await draw(run);
}

export function setUpTables(): void {
  const key = (of: Source): string => [of.key, isPaper(), count(), device()].join(" ");
  onFile("table", "weather.csv", (next) => task(key(next), notes, (run) => read(run, next)));
  onSubmit("table-form", () => task(key(source), notes, draw));
  for (const axis of axes) axis.addEventListener("change", show);
  save.addEventListener("click", () => drawn && download(drawn.download));
}
