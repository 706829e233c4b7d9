/** Between pixels and the values that are learned. */

import type { Picture } from "./protocol";

/** A picture with at most so many colours is one of labels. */
const MAX_COLOURS = 16;

/** The pixels on each side that are learned from. More take long on one core, and add little. */
const MAX_SIDE = 320;

export async function readPicture(file: Blob, note: (text: string) => void): Promise<Picture> {
  const image = await createImageBitmap(file, { colorSpaceConversion: "none" }).catch(() => {
    throw new Error("the file is no picture that this browser can read: give a PNG or a JPEG");
  });
  const [width, height] = [image.width, image.height].map((side) => Math.min(side, MAX_SIDE));
  if (width < image.width || height < image.height) {
    note(`It learns from the middle ${width} × ${height} pixels.`);
  }
  const canvas = new OffscreenCanvas(width, height).getContext("2d");
  if (!canvas) throw new Error("this browser has no canvas in workers");
  canvas.drawImage(image, (width - image.width) >> 1, (height - image.height) >> 1);
  const { data } = canvas.getImageData(0, 0, width, height);
  // A transparent pixel is a gap.
  const pixels = Array.from({ length: width * height }, (_, at) =>
    data[4 * at + 3] < 128 ? [NaN, NaN, NaN] : [...data.subarray(4 * at, 4 * at + 3)],
  );
  const colours = [...new Set(pixels.filter(([red]) => !Number.isNaN(red)).map(String))];
  if (colours.length <= MAX_COLOURS) {
    const label = (pixel: number[]): number =>
      Number.isNaN(pixel[0]) ? NaN : colours.indexOf(String(pixel));
    const palette = colours.map((colour) => colour.split(",").map(Number));
    return { values: Float64Array.from(pixels, label), width, height, palette };
  }
  const isGrey = pixels.every((pixel) => new Set(pixel).size === 1);
  const values = isGrey ? pixels.map(([grey]) => grey) : pixels.flat();
  return { values: Float64Array.from(values), width, height };
}

export function variables({ values, width, height }: Picture): number {
  return values.length / (width * height);
}

/** Red, green and blue for one cell's `values`; nothing for a gap. */
export function colour({ palette }: Picture, values: ArrayLike<number>): number[] | undefined {
  if (Number.isNaN(values[0])) return undefined;
  return palette?.[values[0]] ?? [0, 1, 2].map((at) => values[at % values.length]);
}

export function toPixels(picture: Picture): ImageData {
  const [image, each] = [new ImageData(picture.width, picture.height), variables(picture)];
  for (let at = 0; at < picture.width * picture.height; at++) {
    const own = colour(picture, picture.values.subarray(each * at, each * (at + 1)));
    if (own) image.data.set([...own, 255], 4 * at);
  }
  return image;
}

/** The values to paint with: each label, or five of the cells from dark to light. */
export function brushes(picture: Picture): number[][] {
  if (picture.palette) return picture.palette.map((_, label) => [label]);
  const each = variables(picture);
  const sum = (cell: number[]): number => cell.reduce((total, value) => total + value);
  const cells = Array.from({ length: picture.values.length / each }, (_, at) => [
    ...picture.values.subarray(each * at, each * (at + 1)),
  ]).filter(([first]) => !Number.isNaN(first));
  cells.sort((a, b) => sum(a) - sum(b));
  return [0.02, 0.25, 0.5, 0.75, 0.98].map((share) => cells[Math.floor(share * cells.length)]);
}
