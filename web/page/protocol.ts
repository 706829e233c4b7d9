/** What the page and its worker say to each other. */

/** A file, with a key under which the worker keeps what it has read and learned. */
export interface Source {
  key: string;
  file: File;
}

/** Values to paint with, and a CSS colour that shows them. */
export interface Brush {
  values: number[];
  style: string;
}

/** What the page shows of a table. */
export interface Preview {
  names: string[];
  /** The first rows, as they are written. */
  head: string[][];
  /** Per column, the numbers in rows from all over the table. */
  points: number[][];
}

export type Device = "auto" | "gpu" | "cpu";

/** A picture of `known` cells has NaN in the free ones. */
export interface PictureRequest {
  width: number;
  height: number;
  known?: Float64Array;
}

/** Each job's argument and result. */
export interface Jobs {
  readPicture(source: Source): Promise<{ image: ImageData; brushes: Brush[] }>;
  learnPicture(source: Source): Promise<true>;
  drawPicture(
    job: Source & PictureRequest & { device: Device },
  ): Promise<{ image: ImageData; download: File }>;
  readTable(source: Source): Promise<Preview>;
  drawRows(
    job: Source & { count: number; isPaper: boolean; device: Device },
  ): Promise<{ preview: Preview; download: File; columns: string[] }>;
  check(nothing: null): Promise<string>;
}

/** A `note` is about the file, and a `place` says where the job ran. */
export type Reply =
  | { kind: "progress"; stage: string; share: number }
  | { kind: "note" | "place"; text: string }
  | { kind: "done"; result: unknown }
  | { kind: "failed"; text: string; isFatal: boolean };
