/** What the worker hands to the page of a table or a picture. */

import type { Picture, Table } from "../pkg/lsbs.js";
import type { Brush, Preview } from "./protocol";

const [LISTED_ROWS, PLOTTED_ROWS] = [6, 3000];

/** With at most so many values, each gets a brush. */
const MAX_BRUSHES = 32;

const range = (length: number): number[] => Array.from({ length }, (_, at) => at);

export function preview(table: Table): Preview {
  const [rows, columns] = [table.rows, range(table.columns)];
  const count = Math.min(rows, PLOTTED_ROWS);
  // One row from each of equal stretches. A fixed place in them could fall in step with a cycle.
  const plotted = range(count).map((at) => Math.floor(((at + Math.random()) * rows) / count));
  return {
    names: table.names ?? columns.map((at) => `column ${at + 1}`),
    head: range(Math.min(rows, LISTED_ROWS)).map((row) =>
      columns.map((column) => table.cell(row, column) ?? ""),
    ),
    points: columns.map((column) => {
      const numbers = table.numbers(column);
      return plotted.map((row) => numbers[row]);
    }),
  };
}

export function image(picture: Picture, values: Float64Array, width: number): ImageData {
  return new ImageData(new Uint8ClampedArray(picture.colours(values)), width);
}

/** Each of a few values, or else five of the cells from dark to light. */
export function brushes(picture: Picture): Brush[] {
  const [values, count] = [picture.values, picture.width * picture.height];
  const each = values.length / count;
  const sum = (cell: number[]): number => cell.reduce((total, value) => total + value);
  const cells = range(count)
    .map((at) => [...values.subarray(each * at, each * (at + 1))])
    .filter((cell) => !Number.isNaN(sum(cell)))
    .sort((a, b) => sum(a) - sum(b));
  const distinct = [...new Map(cells.map((cell) => [String(cell), cell])).values()];
  const chosen =
    distinct.length <= MAX_BRUSHES
      ? distinct
      : [0.02, 0.25, 0.5, 0.75, 0.98].map((share) => cells[Math.floor(share * cells.length)]);
  return chosen.map((cell) => ({
    values: cell,
    style: `rgb(${picture.colours(Float64Array.from(cell)).subarray(0, 3)})`,
  }));
}
