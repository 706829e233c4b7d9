/** The section for pictures. */

import { context, download, element, onFile, onSubmit } from "./dom";
import { run } from "./jobs";
import { Marks } from "./marks";
import { brushes, colour, toPixels } from "./pixels";
import type { Picture } from "./protocol";

const drawn = element("drawn", HTMLCanvasElement);
const marks = new Marks(element("marks", HTMLCanvasElement));
const save = element("picture-download", HTMLButtonElement);
let example: Picture;
let source = 0;

function show(canvas: HTMLCanvasElement, picture: Picture): void {
  Object.assign(canvas, { width: picture.width, height: picture.height });
  context(canvas).putImageData(toPixels(picture), 0, 0);
}

function offerBrushes(): void {
  const choices = brushes(example).map((values, number) => {
    const brush = { values, style: `rgb(${colour(example, values)})` };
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

async function draw(follows = false): Promise<void> {
  const [width, height] = ["width", "height"].map(
    (id) => element(id, HTMLInputElement).valueAsNumber,
  );
  const known = marks.known(width, height);
  const picture = await run("drawPicture", { source, example, width, height, known }, follows);
  if (!picture) return;
  show(drawn, picture);
  marks.resize(width, height);
  save.disabled = false;
}

export function setUpPictures(): void {
  onFile("picture", "rivers.png", async (file) => {
    const picture = await run("readPicture", file);
    if (!picture) return;
    [example, source, save.disabled] = [picture, source + 1, true];
    element("picture-work", HTMLElement).hidden = false;
    element("picture-name", HTMLElement).textContent = file.name;
    show(element("example", HTMLCanvasElement), picture);
    context(drawn).clearRect(0, 0, drawn.width, drawn.height);
    marks.clear();
    offerBrushes();
    if (element("picture-form", HTMLFormElement).reportValidity()) await draw(true);
  });
  onSubmit("picture-form", draw);
  element("clear-marks", HTMLButtonElement).addEventListener("click", () => marks.clear());
  save.addEventListener("click", () => drawn.toBlob((png) => png && download(png, "drawn.png")));
}
