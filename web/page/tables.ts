/** The section for tables. */

import { rowsOf } from "./csv";
import { context, download, element, onFile, onSubmit } from "./dom";
import { run } from "./jobs";
import type { Table } from "./protocol";

const [LISTED_ROWS, PLOTTED_ROWS] = [6, 3000];

const axes = ["across", "up"].map((id) => element(id, HTMLSelectElement));
const save = element("table-download", HTMLButtonElement);
let real: Table;
let drawn: Table;
let source = 0;

const short = (value: number): string => String(Number(value.toPrecision(5)));

function list(id: string, table: Table): void {
  const target = element(id, HTMLTableElement);
  target.replaceChildren();
  const rows = rowsOf(table, LISTED_ROWS).map((row) => row.map(short));
  for (const [at, cells] of [table.names, ...rows].entries()) {
    const cell = (textContent: string): HTMLElement =>
      Object.assign(document.createElement(at === 0 ? "th" : "td"), { textContent });
    target.insertRow().append(...cells.map(cell));
  }
}

/** Two columns, on the scales of the real rows. */
function plot(id: string, table: Table, fillStyle: string): void {
  const canvas = element(id, HTMLCanvasElement);
  const [pen, columns] = [context(canvas), axes.map((axis) => axis.selectedIndex)];
  const ranges = columns.map((column) => {
    const own = real.cells.filter((_, at) => at % real.names.length === column).sort();
    return [own[0], own[own.length - 1]];
  });
  const [left, right, top, bottom] = [60, canvas.width - 10, 12, canvas.height - 26];
  const share = (row: number[], axis: number): number =>
    (row[columns[axis]] - ranges[axis][0]) / (ranges[axis][1] - ranges[axis][0] || 1);
  pen.reset();
  Object.assign(pen, { fillStyle, globalAlpha: 0.45 });
  for (const row of rowsOf(table, PLOTTED_ROWS)) {
    pen.fillRect(
      left + share(row, 0) * (right - left) - 2,
      bottom - share(row, 1) * (bottom - top) - 2,
      4,
      4,
    );
  }
  const ink = getComputedStyle(canvas).color;
  Object.assign(pen, { fillStyle: ink, globalAlpha: 1, font: "14px sans-serif" });
  pen.fillText(short(ranges[0][0]), left, bottom + 20);
  pen.textAlign = "right";
  pen.fillText(short(ranges[0][1]), right, bottom + 20);
  pen.fillText(short(ranges[1][0]), left - 8, bottom);
  pen.fillText(short(ranges[1][1]), left - 8, top + 6);
}

function show(): void {
  list("real-rows", real);
  list("drawn-rows", drawn);
  plot("real-plot", real, "#2b7bba");
  plot("drawn-plot", drawn, "#e0701a");
  save.disabled = drawn.cells.length === 0;
}

async function draw(follows = false): Promise<void> {
  const count = element("count", HTMLInputElement).valueAsNumber;
  const isPaper = element("model", HTMLSelectElement).value === "paper";
  drawn = (await run("drawRows", { source, table: real, count, isPaper }, follows)) ?? drawn;
  show();
}

export function setUpTables(): void {
  onFile("table", "weather.csv", async (file) => {
    const table = await run("readTable", file);
    if (!table) return;
    [real, drawn, source] = [table, { ...table, cells: new Float64Array() }, source + 1];
    element("table-work", HTMLElement).hidden = false;
    element("table-name", HTMLElement).textContent = file.name;
    for (const [at, axis] of axes.entries()) {
      axis.replaceChildren(...table.names.map((name) => new Option(name)));
      axis.selectedIndex = Math.min(at, table.names.length - 1);
    }
    show();
    if (element("table-form", HTMLFormElement).reportValidity()) await draw(true);
  });
  onSubmit("table-form", draw);
  for (const axis of axes) axis.addEventListener("change", show);
  save.addEventListener("click", async () => {
    const csv = await run("writeTable", drawn);
    if (csv) download(csv, "drawn.csv");
  });
}
