/** What the page and its worker say to each other. */

/** Height × width × variables values. With a palette, each is the number of a colour. */
export interface Picture {
  values: Float64Array;
  width: number;
  height: number;
  palette?: number[][];
}

export interface Table {
  names: string[];
  cells: Float64Array;
}

/** Each job's argument and result. A `source` numbers an example, whose model the worker keeps. */
export interface Jobs {
  readPicture(file: Blob): Promise<Picture>;
  readTable(file: Blob): Promise<Table>;
  drawPicture(job: {
    source: number;
    example: Picture;
    width: number;
    height: number;
    known?: Float64Array;
  }): Promise<Picture>;
  drawRows(job: { source: number; table: Table; count: number; isPaper: boolean }): Promise<Table>;
  writeTable(table: Table): Promise<Blob>;
  check(nothing: null): Promise<string>;
}

export type Reply =
  | { kind: "progress"; stage: string; share: number }
  | { kind: "note"; text: string }
  | { kind: "done"; result: unknown }
  | { kind: "failed"; text: string };
