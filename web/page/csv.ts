/** Tables of numbers as text. */

import Papa from "papaparse";
import type { Table } from "./protocol";

const GAPS = /^(|\?|na|n\/a|nan|null)$/i;

/** Keeps the columns of numbers, and the rows that have them all. */
export function readTable(text: string, note: (text: string) => void): Table {
  const { data, errors, meta } = Papa.parse<string[]>(text, { skipEmptyLines: "greedy" });
  const damage = errors.find((error) => error.type === "Quotes");
  if (damage) throw new Error(`row ${(damage.row ?? 0) + 1} has a quote that is never closed`);
  const isGap = (cell: string): boolean => GAPS.test(cell.trim());
  // Beside semicolons, a comma marks the decimals.
  const number = (cell: string): number =>
    isGap(cell) ? NaN : Number(meta.delimiter === ";" ? cell.replace(",", ".") : cell);
  const isWord = (cell: string): boolean => !isGap(cell) && !Number.isFinite(number(cell));

  const [first = [], ...later] = data;
  const ragged = data.findIndex((row) => row.length !== first.length);
  const all = first.map((_, at) => at);
  const kept = all.filter(
    (at) =>
      later.some((row) => !isGap(row[at] ?? "")) && !later.some((row) => isWord(row[at] ?? "")),
  );
  if (kept.length === 0) throw new Error("the file has no column of numbers: give a CSV that has");
  if (ragged >= 0)
    throw new Error(`row ${ragged + 1} does not have ${first.length} cells, as the first does`);
  const hasHeader = kept.some((at) => isWord(first[at]));
  const name = (at: number): string => (hasHeader ? first[at] : `column ${at + 1}`);
  if (!hasHeader) note("It took the first line for a row, and not for the columns' names.");
  const rows = (hasHeader ? later : data).map((row) => kept.map((at) => number(row[at])));
  const whole = rows.filter((row) => row.every(Number.isFinite));
  const others = all.filter((at) => !kept.includes(at)).map(name);
  if (others.length > 0) note(`It left out what is not all numbers: ${others.join(", ")}.`);
  if (whole.length < rows.length)
    note(`It left out ${rows.length - whole.length} row(s) with gaps.`);
  return { names: kept.map(name), cells: Float64Array.from(whole.flat()) };
}

export function rowsOf({ names, cells }: Table, most = Infinity): number[][] {
  const length = Math.min(most, cells.length / names.length);
  return Array.from({ length }, (_, row) => [
    ...cells.subarray(row * names.length, (row + 1) * names.length),
  ]);
}

/** A name that a spreadsheet would take for a formula gets a leading apostrophe. */
export function writeTable(table: Table): string {
  const header = Papa.unparse([table.names], { escapeFormulae: true });
  return `${[header, ...rowsOf(table)].join("\n")}\n`;
}
