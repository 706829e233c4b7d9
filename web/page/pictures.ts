/** The section for pictures. */

import { context, download, element, onFile, onSubmit } from "./dom";
import { device, type Run, task } from "./jobs";
import { Marks } from "./marks";
import type { Brush, Source } from "./protocol";

const drawn = element("drawn", HTMLCanvasElement);
const marks = new Marks(element("marks", HTMLCanvasElement));
const save = element("picture-download", HTMLButtonElement);
const notes = element("picture-notes", HTMLElement);
let source: Source;
let file: File;

const size = (): number[] =>
  ["width", "height"].map((id) => element(id, HTMLInputElement).valueAsNumber);

function show(canvas: HTMLCanvasElement, image: ImageData): void {
  Object.assign(canvas, { width: image.width, height: image.height });
  context(canvas).putImageData(image, 0, 0);
}

function offer(brushes: Brush[]): void {
  const choices = brushes.map((brush, number) => {
    const input = Object.assign(document.createElement("input"), { type: "radio", name: "brush" });
    input.ariaLabel = `Colour ${number + 1}`;
    input.checked = number === 0;
    if (input.checked) marks.brush = brush;
    input.addEventListener("change", () => {
      marks.brush = brush;
    });
    const label = document.createElement("label");
    label.style.background = brush.style;
    label.append(input);
    return label;
  });
  const set = element("brushes", HTMLFieldSetElement);
  set.replaceChildren(set.children[0], ...choices);
}

async function draw(run: Run): Promise<void> {
  const [width, height] = size();
  await run("learnPicture", source);
  // Cells that are painted meanwhile count too.
  for (let honoured = -1; honoured !== marks.changes; ) {
    honoured = marks.changes;
    const known = marks.known(width, height);
    const result = await run("drawPicture", { ...source, width, height, known, device: device() });
    show(drawn, result.image);
    marks.resize(width, height);
    [file, save.disabled] = [result.download, false];
  }
}

async function read(run: Run, next: Source): Promise<void> {
  const work = element("picture-work", HTMLElement);
  work.hidden = true;
  // The worker keeps the latest file, and says nothing more about it.
  if (next.key !== source?.key) notes.replaceChildren();
  const { image, brushes } = await run("readPicture", next);
  [source, save.disabled, work.hidden] = [next, true, false];
  element("picture-name", HTMLElement).textContent = next.file.name;
  show(element("example", HTMLCanvasElement), image);
  marks.clear();
  offer(brushes);
  context(drawn).reset();
  if (!element("picture-form", HTMLFormElement).reportValidity()) return;
  const [width, height] = size();
  Object.assign(drawn, { width, height });
  marks.resize(width, height);
  await draw(run);
}

export function setUpPictures(): void {
  const key = (of: Source): string => [of.key, ...size(), device()].join(" ");
  onFile("picture", "rivers.png", (next) => task(key(next), notes, (run) => read(run, next)));
  onSubmit("picture-form", () => task(key(source), notes, draw));
  element("clear-marks", HTMLButtonElement).addEventListener("click", () => marks.clear());
  save.addEventListener("click", () => download(file));
}
